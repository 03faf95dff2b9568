package body

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// SetIdentities returns a client's mcptt-info body as it goes on to the
// controlling function: with our mcptt-calling-user-id, with our
// mcptt-request-uri unless requestURI is empty, and without the access token.
//
// The sender's elements of those names are removed at every depth, in every
// namespace and in any letter case, so that not even a careless reader finds
// one. All else is copied as it was written. The result is always UTF-8.
func SetIdentities(doc []byte, requestURI, callingUser string) ([]byte, error) {
	parsed, err := parseXML(doc, infoRoot)
	if err != nil {
		return nil, fmt.Errorf("mcptt-info: %w", err)
	}
	s := splicer{
		document:    parsed,
		requestURI:  requestURI,
		callingUser: callingUser,
		home:        parsed.root,
		out:         append(make([]byte, 0, len(doc)+512), xmlDeclaration...),
	}
	isParams := func(e *element) bool { return parsed.is(e, infoNamespace, infoParams) }
	if i := slices.IndexFunc(parsed.root.children, isParams); i >= 0 {
		s.home = parsed.root.children[i]
	}
	s.walk(parsed.root)
	s.copyTo(len(s.source))
	return s.out, nil
}

// splicer copies a document from start to end and edits it on the way.
// Encoding it anew would corrupt its namespace declarations.
type splicer struct {
	document
	requestURI, callingUser string

	home *element // takes the identities: mcptt-Params, or the root if there is none
	done int      // the source is dealt with up to here
	out  []byte
}

func (s *splicer) copyTo(offset int) {
	s.out, s.done = append(s.out, s.source[s.done:offset]...), offset
}

func (s *splicer) unwanted(e *element) bool {
	return oneOf(e.Name.Local, nameCallingUser, nameAccessToken) ||
		s.requestURI != "" && oneOf(e.Name.Local, nameRequestURI)
}

func (s *splicer) walk(e *element) {
	if s.unwanted(e) {
		s.copyTo(e.start)
		if bytes.HasSuffix(s.out, []byte("]")) { // what follows must not complete a "]]>"
			s.out = append(s.out, ' ')
		}
		s.done = e.end
		return
	}
	children := e.children
	if e == s.home {
		// The schema puts the identities after these two.
		at, next := e.content, 0
		for i, child := range children {
			if oneOf(child.Name.Local, nameSessionType, nameRequestURI) {
				at, next = child.end, i+1
			}
		}
		for _, child := range children[:next] {
			s.walk(child)
		}
		s.insert(at)
		children = children[next:]
	}
	for _, child := range children {
		s.walk(child)
	}
}

// insert writes the identities at an offset inside s.home, with its prefix.
func (s *splicer) insert(at int) {
	tag := s.source[s.home.start+len("<") : s.home.content]
	name := string(tag[:bytes.IndexAny(tag, space+"/>")])
	prefix := strings.TrimSuffix(name, s.home.Name.Local)

	selfClosing := s.home.content == s.home.end
	if selfClosing {
		s.copyTo(at - len("/>"))
		s.out, s.done = append(s.out, '>'), at
	}
	s.copyTo(at)
	if s.home == s.root {
		s.out = appendAll(s.out, "<", prefix, infoParams, ">")
	}
	s.out = appendValue(s.out, prefix, nameRequestURI, wrapURI, s.requestURI)
	s.out = appendValue(s.out, prefix, nameCallingUser, wrapURI, s.callingUser)
	if s.home == s.root {
		s.out = appendAll(s.out, "</", prefix, infoParams, ">")
	}
	if selfClosing {
		s.out = appendAll(s.out, "</", name, ">")
	}
}
