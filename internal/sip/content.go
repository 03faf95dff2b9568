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
	supported = "norefersub, tdialog, multiple-refer, timer"

	// TS 24.379 annexes D and E
	infoPackage  = "g.3gpp.mcptt-info"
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
		return content{}, stack.Refuse(415, "Content-Encoding is not supported").With("Accept-Encoding", "identity")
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

// checkOffer refuses an INVITE that has some other body in place of SDP. One with none asks us for an offer.
func (c content) checkOffer() *stack.Refusal {
	if c.sdp != nil || len(c.parts) != 1 || c.parts[0].Type == body.TypeInfo {
		return nil
	}
	return stack.Refuse(415, "the body is not SDP").With("Accept", accept)
}

func isTrue(flag *bool) bool { return flag != nil && *flag }

func (c content) callType() call.Type {
	return call.TypeOf(c.info.SessionType, isTrue(c.info.Broadcast))
}

func (c content) priority() call.Priority {
	switch info := c.info; {
	case isTrue(info.Emergency):
		return call.Emergency
	case isTrue(info.ImminentPeril):
		return call.ImminentPeril
	case info.Emergency != nil || info.ImminentPeril != nil:
		return call.Lowered
	default:
		return call.Unchanged
	}
}

// relayed returns some headers of a message, and all its parts but the SDP.
func (c content) relayed(m *stack.Message, headers ...string) call.Relayed {
	return call.Relayed{Headers: copyHeaders(m, headers...), Parts: without(c.parts, body.TypeSDP)}
}

// withIdentities is [body.SetIdentities] for the mcptt-info among some parts, if any.
// Any further one is left out, since it was never read.
func withIdentities(parts body.Parts, requestURI, callingUser string) (body.Parts, *stack.Refusal) {
	part, ok := parts.Find(body.TypeInfo)
	if !ok {
		return parts, nil
	}
	data, err := body.SetIdentities(part.Data, requestURI, callingUser)
	if err != nil {
		return nil, badBody(err)
	}
	return append(body.Parts{{Type: body.TypeInfo, Data: data}}, without(parts, body.TypeInfo)...), nil
}

// needInfo adds an mcptt-info to parts that have none.
func needInfo(parts body.Parts, sessionType call.Type) body.Parts {
	if _, ok := parts.Find(body.TypeInfo); ok {
		return parts
	}
	return append(body.Parts{{Type: body.TypeInfo, Data: body.Info{SessionType: string(sessionType)}.Marshal()}}, parts...)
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

// addRelayed completes a message. description may be nil.
func addRelayed(c *stack.Content, description *sdp.Description, relayed call.Relayed) {
	for _, h := range relayed.Headers {
		c.Add(h.Name, h.Value)
	}
	parts := relayed.Parts
	if description != nil {
		parts = append(body.Parts{{Type: body.TypeSDP, Data: description.Marshal()}}, parts...)
	}
	c.SetBody(body.Join(parts))
}
