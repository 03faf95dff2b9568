package yamlfile

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/scanner"
	"github.com/goccy/go-yaml/token"
)

// The parser's time is quadratic in nesting, in the keys of one mapping and in
// omitted values, and it drops what follows an empty document. The tokens are
// screened for all four before it sees them.
const (
	maxTokens = 3_000_000 // a user takes 4 to 14
	MaxDepth  = 32
	MaxKeys   = 1000
)

// scan returns the tokens of the one document in text, without comments.
func scan(text string) (token.Tokens, *fault) {
	var (
		s      scanner.Scanner
		tokens token.Tokens
	)
	for s.Init(hideColons(text)); ; {
		batch, err := s.Scan()
		if errors.Is(err, io.EOF) {
			break
		}
		for _, t := range batch {
			t.Value = strings.ReplaceAll(t.Value, hiddenColon, ":")
			switch {
			case t.Type == token.InvalidType:
				return nil, syntaxFault(text, t, t.Error)
			case t.Type != token.CommentType:
				tokens.Add(t)
			case hidesSecret(tokens, t):
				return nil, faultAt(t.Position.Line, `admin.token: "#" starts a comment: put the token in quotes, or write "" for none`)
			}
		}
		if len(tokens) > maxTokens {
			return nil, faultAt(0, "the file holds more than %d keys, values and marks: list fewer users", maxTokens)
		}
	}
	tokens, f := oneDocument(tokens)
	if f != nil {
		return nil, f
	}
	return screen(tokens)
}

const hiddenColon = "\ue000" // from the private use area

// hideColons masks each colon inside a word. Between braces the scanner takes
// one for the end of a key, and would cut up {listen: [udp://127.0.0.1:5060]}.
func hideColons(text string) string {
	var b strings.Builder
	for i := range len(text) {
		afterQuote := i > 0 && (text[i-1] == '"' || text[i-1] == '\'') // as in JSON
		if text[i] == ':' && !afterQuote && i+1 < len(text) && !strings.ContainsAny(text[i+1:i+2], " \n,[]{}") {
			b.WriteString(hiddenColon)
		} else {
			b.WriteByte(text[i])
		}
	}
	return b.String()
}

// hidesSecret finds `token: #abc`, which would leave the routes without a token.
func hidesSecret(before token.Tokens, comment *token.Token) bool {
	n := len(before)
	return n >= 2 && before[n-2].Value == "token" && before[n-1].Type == token.MappingValueType &&
		before[n-1].Position.Line == comment.Position.Line && !strings.HasPrefix(comment.Value, " ")
}

// oneDocument drops directives and document markers. Empty documents do not count.
func oneDocument(tokens token.Tokens) (token.Tokens, *fault) {
	var (
		body          token.Tokens
		end           *token.Token
		directiveLine int
	)
	for _, t := range tokens {
		switch {
		case t.Type == token.DirectiveType && len(body) == 0:
			directiveLine = t.Position.Line
		case t.Position.Line == directiveLine:
		case t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType:
			if len(body) > 0 {
				end = t
			}
		case end != nil:
			return nil, faultAt(end.Position.Line, "a second YAML document starts here: remove %q and merge the two", end.Value)
		default:
			body.Add(t)
		}
	}
	return body, nil
}

// screen enforces the limits, drops tags and writes out each omitted value.
func screen(tokens token.Tokens) (token.Tokens, *fault) {
	var (
		out  token.Tokens
		open nesting
	)
	at := func(i int) *token.Token {
		if i < 0 || i >= len(tokens) {
			return &token.Token{Position: &token.Position{}}
		}
		return tokens[i]
	}
	for i, t := range tokens {
		line, next := t.Position.Line, at(i+1)
		switch t.Type {
		case token.TagType:
			// The key decides how a value is read, so a standard tag adds nothing.
			if !slices.Contains([]string{"!!str", "!!int", "!!bool", "!!seq", "!!map"}, t.Value) {
				return nil, faultAt(line, `"!" starts a YAML tag, and this one is not supported: put the value in quotes`)
			}
			if t.Value == "!!str" && next.Type == token.NullType {
				next.Type = token.StringType
			}
			continue
		case token.AliasType, token.AnchorType:
			if next.Position.Line != line || at(i+2).Type == token.AnchorType && at(i+2).Position.Line == line {
				return nil, faultAt(line, "%q starts a YAML alias or anchor: put the value in quotes", t.Value)
			}
		case token.MappingKeyType:
			return nil, faultAt(line, `"?" starts a complex key, which no setting has: write "key: value"`)
		default:
		}
		if err := open.step(at(i-1), t); err != nil {
			return nil, faultAt(line, "%w", err)
		}
		out = append(out, t)
		if open.omitsValue(t, next) {
			after := *t.Position
			after.Column += 2
			out = append(out, token.New("null", " null", &after))
		}
	}
	return out, nil
}

// nesting is the lists and mappings that are open, outermost first.
type nesting []collection

type collection struct {
	bracket string // "[" or "{"; "" for one that indentation marks
	column  int
	keys    int
	keyed   bool // its current entry has had its ":"
}

func (n nesting) top() *collection {
	if len(n) == 0 {
		return &collection{}
	}
	return &n[len(n)-1]
}

func (n *nesting) step(prev, t *token.Token) error {
	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		*n = append(*n, collection{bracket: t.Value})
	case token.CollectEntryType, token.SequenceEndType, token.MappingEndType:
		top := n.top()
		if top.bracket == "{" && !top.keyed && prev.Type != token.MappingStartType && prev.Type != token.CollectEntryType {
			return errors.New(`an entry between "{" and "}" has no ":": write "key: value", with quotes around a value that holds "," or "{"`)
		}
		top.keyed = false
		if t.Type != token.CollectEntryType && top.bracket != "" {
			*n = (*n)[:len(*n)-1]
		}
	case token.SequenceEntryType:
		if n.top().bracket != "" {
			return errors.New(`"-" starts an item inside brackets: close the bracket above, or part the items with commas`)
		}
		n.indent(t.Position.Column)
	case token.MappingValueType:
		if n.top().bracket == "" {
			n.indent(prev.Position.Column)
		}
		n.top().keys++
		n.top().keyed = true
	default:
	}
	switch {
	case len(*n) > MaxDepth:
		return errors.New("lists and keys are nested far deeper than any setting: check the brackets and the indentation")
	case n.top().keys > MaxKeys:
		return errors.New(`a section has far more keys than exist: start each item of a list with "- "`)
	}
	return nil
}

func (n *nesting) indent(column int) {
	for n.top().column > column {
		*n = (*n)[:len(*n)-1]
	}
	if n.top().column < column {
		*n = append(*n, collection{column: column})
	}
}

// omitsValue reports whether t is a ":" or a "-" that no value follows.
func (n nesting) omitsValue(t, next *token.Token) bool {
	top := n.top()
	switch {
	case t.Type != token.MappingValueType && t.Type != token.SequenceEntryType:
		return false
	case top.bracket != "":
		return next.Type == token.CollectEntryType || next.Type == token.MappingEndType || next.Type == token.SequenceEndType
	case next.Position.Line == t.Position.Line:
		return false
	case t.Type == token.MappingValueType && next.Type == token.SequenceEntryType:
		return next.Position.Column < top.column // a list may stand level with its key
	default:
		return next.Position.Column <= top.column
	}
}
