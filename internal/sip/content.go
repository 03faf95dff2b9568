package sip

import (
	"errors"
	"slices"
	"strings"

	"example.org/mcptt/internal/body"
	"example.org/mcptt/internal/call"
	"example.org/mcptt/internal/sdp"
	"example.org/mcptt/internal/sip/stack"
)

const (
	accept    = body.TypeSDP + ", " + body.TypeInfo + ", " + body.TypeResourceLists + ", multipart/mixed"
	supported = "norefersub, tdialog, multiple-refer"

	// TS 24.379 annexes D and E
	service      = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	featureMCPTT = "+g.3gpp.mcptt"
	featureICSI  = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// content is a message's body, read as far as we need it.
type content struct {
	parts body.Parts
	sdp   *sdp.Description // nil if absent
	info  body.Info        // zero if absent
}

func readContent(m *stack.Message) (content, *stack.Refusal) {
	if encoding := m.Header("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		refusal := stack.Refuse(415, "Content-Encoding is not supported")
		refusal.Headers = []stack.Header{{Name: "Accept-Encoding", Value: "identity"}}
		return content{}, refusal
	}
	parts, err := body.Split(m.Header("Content-Type"), m.Header("Content-ID"), m.Body)
	if err != nil {
		return content{}, badBody(err)
	}
	return readParts(parts)
}

func readParts(parts body.Parts) (content, *stack.Refusal) {
	c := content{parts: parts}
	if part, ok := parts.Find(body.TypeSDP); ok {
		description, err := sdp.Parse(part.Data)
		if err != nil {
			return c, badBody(err)
		}
		c.sdp = &description
	}
	if part, ok := parts.Find(body.TypeInfo); ok {
		var err error
		if c.info, err = body.ParseInfo(part.Data); err != nil {
			return c, badBody(err)
		}
	}
	return c, nil
}

// badBody picks the status and the numbered warning of TS 24.379 4.4.
func badBody(err error) *stack.Refusal {
	switch {
	case errors.Is(err, body.ErrEncrypted):
		return stack.Refuse(403, "140 unable to decrypt XML content")
	case errors.Is(err, body.ErrNoTarget):
		return stack.Refuse(403, "145 %v", err)
	default:
		return stack.Refuse(400, "%v", err)
	}
}

// needOffer refuses an INVITE without SDP.
func (c content) needOffer() *stack.Refusal {
	switch {
	case c.sdp != nil:
		return nil
	case len(c.parts) == 1 && c.parts[0].Type != body.TypeInfo:
		refusal := stack.Refuse(415, "the body is not SDP")
		refusal.Headers = []stack.Header{{Name: "Accept", Value: accept}}
		return refusal
	default:
		return stack.Refuse(488, "the INVITE has no SDP offer")
	}
}

// without returns the parts of other types.
func without(parts body.Parts, types ...string) body.Parts {
	return slices.DeleteFunc(slices.Clone(parts), func(p body.Part) bool { return slices.Contains(types, p.Type) })
}

// copyHeaders returns those of some headers that a request has.
func copyHeaders(m *stack.Message, names ...string) []body.Header {
	var headers []body.Header
	for _, name := range names {
		if values := m.List(name); len(values) > 0 {
			headers = append(headers, body.Header{Name: name, Value: strings.Join(values, ", ")})
		}
	}
	return headers
}

// addOffer completes an INVITE.
func addOffer(c *stack.Content, offer sdp.Description, relayed call.Relayed) {
	for _, h := range relayed.Headers {
		c.Add(h.Name, h.Value)
	}
	c.SetBody(body.Join(append(body.Parts{{Type: body.TypeSDP, Data: offer.Marshal()}}, relayed.Parts...)))
}
