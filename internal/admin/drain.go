package admin

import "net/http"

// Drain is how far a drain has come. It is over when no session is left.
type Drain struct {
	Draining bool `json:"draining"`
	Sessions int  `json:"sessions"`
}

func (o Options) drain(w http.ResponseWriter, r *http.Request) {
	if r.URL.RawQuery != "" || r.ContentLength > 0 {
		writeJSON(w, http.StatusBadRequest, failure{"this route takes no parameters: the pace is the setting drain.rate"})
		return
	}
	if r.Method == http.MethodPost || r.Method == http.MethodDelete {
		if err := o.SetDraining(r.Method == http.MethodPost); err != nil {
			writeJSON(w, http.StatusServiceUnavailable, failure{err.Error()})
			return
		}
	}
	writeJSON(w, http.StatusOK, o.Drain())
}
