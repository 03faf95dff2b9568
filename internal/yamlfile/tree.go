package yamlfile

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Aliases share nodes, so a small file can stand for a huge one. A node weighs
// its text plus nodeWeight, and the tree with every alias written out is bounded.
const (
	nodeWeight = 8
	maxWeight  = 2 * MaxFileSize
)

type kind string

const (
	null    kind = "nothing"
	scalar  kind = "a single value"
	list    kind = "a list"
	mapping kind = `"key: value" pairs`
)

// A node is a YAML value with aliases and merges resolved. A scalar keeps its
// text as written, so that YAML never turns a token like 007 into a number.
type node struct {
	at     Place
	kind   kind
	text   string
	items  []*node
	pairs  []pair
	weight int
}

type pair struct {
	at    Place
	name  string
	value *node
}

func parseYAML(text string) (*node, *fault) {
	tokens, f := scan(text)
	if f != nil {
		return nil, f
	}
	if len(tokens) == 0 {
		return &node{kind: null}, nil
	}
	// Repeated keys are reported later, together with the other faults.
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if syntax, ok := errors.AsType[yaml.Error](err); ok {
		return nil, syntaxFault(text, syntax.GetToken(), syntax.GetMessage())
	}
	if err != nil || len(file.Docs) != 1 {
		return nil, faultAt(0, "the file is not one YAML document")
	}
	return anchors{}.convert(file.Docs[0].Body)
}

// syntaxHints recognise the usual causes of a syntax error by the line's text.
var syntaxHints = []struct {
	line *regexp.Regexp
	hint string
}{
	{regexp.MustCompile("^ *```"), "the line is a Markdown fence: remove it"},
	{regexp.MustCompile(`^ *\t`), "a tab indents the line: indent with spaces"},
	{regexp.MustCompile(`^[^"'#]*(\[[[:xdigit:]]*:[[:xdigit:]:.]*\]| [[:xdigit:]:]*::( |$))`), `YAML misreads a bare IPv6 address: put the value in quotes, as in "udp://[::1]:5060" or "::"`},
	{regexp.MustCompile(`^[^"'#]*: +\*`), `"*" starts a YAML alias: put the value in quotes`},
	{regexp.MustCompile(`^ *(- +)?\w+( *=|:[^ /]+$)`), `a key needs ": " before its value: write "key: value"`},
}

// syntaxFault never quotes the line, as the library would: it may hold the token.
func syntaxFault(text string, t *token.Token, message string) *fault {
	number := 0
	if t != nil {
		number = t.Position.Line
	}
	if lines := strings.SplitN(text, "\n", number+1); number > 0 && number <= len(lines) {
		for _, h := range syntaxHints {
			if h.line.MatchString(lines[number-1]) {
				return faultAt(number, "%s", h.hint)
			}
		}
	}
	// An invalid block header is the one message that repeats the file's text.
	if strings.HasPrefix(message, "invalid header option") {
		message = `"|" and ">" start a block of text`
	}
	return faultAt(number, "not valid YAML (%s): check the indentation, quotes and brackets here and just above", message)
}

// anchors holds the values that have been named so far. A name is known only
// after its value, so no alias can form a cycle.
type anchors map[string]*node

func (a anchors) convert(from ast.Node) (*node, *fault) {
	n := &node{at: Place{line: from.GetToken().Position.Line}}
	var f *fault
	switch from := from.(type) {
	case *ast.AnchorNode:
		if n, f = a.convert(from.Value); f == nil && n.kind == null {
			f = faultAt(from.Start.Position.Line, `"&" starts a YAML anchor, and no value follows: put the value in quotes`)
		}
		a[from.Name.GetToken().Value] = n
		return n, f
	case *ast.AliasNode:
		if named := a[from.Value.GetToken().Value]; named != nil {
			return named, nil
		}
		return nil, faultAt(n.at.line, `"*" starts a YAML alias, and no anchor above has its name: define the anchor, or put the value in quotes`)
	case *ast.NullNode:
		n.kind = null
	case *ast.LiteralNode:
		n.kind, n.text = scalar, from.Value.Value
	case *ast.SequenceNode:
		n.kind, f = list, a.addItems(n, from.Values)
	case *ast.MappingNode:
		n.kind, f = mapping, a.addPairs(n, from.Values)
	case ast.ScalarNode:
		n.kind, n.text = scalar, from.GetToken().Value
	default:
		f = faultAt(n.at.line, `this is neither a value, a list nor "key: value": put the value in quotes`)
	}
	if n.weight += nodeWeight + len(n.text); f == nil && n.weight > maxWeight {
		f = faultAt(n.at.line, "aliases make the settings larger than %d MiB: use fewer", maxWeight>>20)
	}
	return n, f
}

func (a anchors) addItems(n *node, items []ast.Node) *fault {
	for _, from := range items {
		item, f := a.convert(from)
		if f != nil {
			return f
		}
		n.items = append(n.items, item)
		n.weight = min(n.weight+item.weight, maxWeight)
	}
	return nil
}

func (a anchors) addPairs(n *node, pairs []*ast.MappingValueNode) *fault {
	var merged []*node
	for _, from := range pairs {
		name, f := a.convert(from.Key)
		if f != nil {
			return f
		}
		value, f := a.convert(from.Value)
		if f != nil {
			return f
		}
		n.weight = min(n.weight+name.weight+value.weight, maxWeight)
		switch {
		case !from.Key.IsMergeKey():
			n.pairs = append(n.pairs, pair{name.at, name.text, value})
		case value.kind == list:
			merged = append(merged, value.items...)
		default:
			merged = append(merged, value)
		}
	}
	if n.weight == maxWeight {
		return nil // convert refuses it; merging first would take long
	}
	return n.merge(merged)
}

// merge adds the keys that n lacks from each source in turn, as "<<" asks.
func (n *node) merge(sources []*node) *fault {
	for _, source := range sources {
		if source.kind != mapping {
			return faultAt(n.at.line, `"<<" merges %s, but is given %s: name an anchor that holds keys`, mapping, source.kind)
		}
		own := n.pairs
		for _, p := range source.pairs {
			if !slices.ContainsFunc(own, func(q pair) bool { return q.name == p.name }) {
				n.pairs = append(n.pairs, p)
			}
		}
		if len(n.pairs) > MaxKeys {
			return faultAt(n.at.line, `"<<" merges far more keys than exist: merge fewer anchors`)
		}
	}
	return nil
}
