package yamlfile

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// A Key is a name in the file and the way to read its value.
type Key struct {
	name    string
	read    func(l *Reader, path string, n *node)
	below   []Key // of a section, or of each record
	isList  bool  // a list of records
	ifBlank string
}

// NeverBlank makes it a fault to write the key with no value, where the default
// would be a dangerous guess. fix says what to write.
func (k Key) NeverBlank(fix string) Key {
	k.ifBlank = fix
	return k
}

// Value is a key that holds one value.
func Value[T any](name string, dst *T, parse func(string) (T, error)) Key {
	return Key{name: name, read: func(l *Reader, path string, n *node) {
		if v, ok := readScalar(l, path, n, parse); ok {
			*dst = v
		}
	}}
}

// Values is a key that holds a list of values, or one text with commas between them.
func Values[T any](name string, dst *[]T, parse func(string) (T, error)) Key {
	return Key{name: name, read: func(l *Reader, path string, n *node) {
		*dst = nil
		for _, item := range n.asList() {
			if v, ok := readScalar(l, path, item, parse); ok {
				l.stated[Index(path, len(*dst))] = item.at
				*dst = append(*dst, v)
			}
		}
	}}
}

// Section is a key that holds keys.
func Section(name string, keys ...Key) Key {
	return Key{name: name, below: keys, read: func(l *Reader, path string, n *node) {
		l.readSection(path, n, keys)
	}}
}

// Records is a key that holds a list of sections, each of which must state required.
// finish, if not nil, gives each its defaults.
func Records[T any](name string, dst *[]T, required string, keys func(*T) []Key, finish func(*T)) Key {
	return Key{name: name, below: keys(new(T)), isList: true, read: func(l *Reader, path string, n *node) {
		items := n.asList()
		*dst = make([]T, len(items))
		for i, item := range items {
			r, path := &(*dst)[i], Index(path, i)
			l.stated[path] = item.at
			l.readSection(path, item, keys(r))
			if _, ok := l.stated[join(path, required)]; !ok && !l.failed[path] {
				l.Failf(item.at, path, "has no %s: add it, or remove the item", required)
			}
			if finish != nil {
				finish(r)
			}
		}
	}}
}

func (n *node) asList() []*node {
	switch n.kind {
	case list:
		return n.items
	case scalar:
		var items []*node
		for text := range strings.SplitSeq(n.text, ",") {
			if strings.TrimSpace(text) != "" {
				items = append(items, &node{at: n.at, kind: scalar, text: text})
			}
		}
		return items
	default:
		return []*node{n}
	}
}

func readScalar[T any](l *Reader, path string, n *node, parse func(string) (T, error)) (v T, ok bool) {
	switch n.kind {
	case null:
		l.Failf(n.at, path, "has an empty item: remove it")
	case scalar:
		v, err := parse(strings.TrimSpace(n.text))
		if err == nil {
			return v, true
		}
		l.fail(n.at, path, err)
	default:
		l.Failf(n.at, path, `holds %s where %s belongs: write just the value, in quotes if it has brackets or ends in ":"`, n.kind, scalar)
	}
	return v, false
}

func (l *Reader) readSection(path string, n *node, keys []Key) {
	if n.kind != mapping && n.kind != null {
		l.Failf(n.at, path, `found %s where %s belong: write "key: value", with a space after the colon; the keys are %s`, n.kind, mapping, strings.Join(names(keys), ", "))
		return
	}
	seen := map[string]Place{}
	for _, p := range n.pairs {
		i := slices.IndexFunc(keys, func(k Key) bool { return k.name == p.name })
		if i < 0 {
			l.Failf(p.at, join(path, Printable(p.name)), "unknown key: %s", l.suggest(p.name, keys))
			continue
		}
		if first, ok := seen[p.name]; ok {
			l.Failf(p.at, join(path, p.name), "is already set on %s: keep one of the two", first)
			continue
		}
		seen[p.name] = p.at
		if p.value.kind != null { // a key with no value keeps its default
			l.read(keys[i], join(path, p.name), p.at, p.value)
		} else if keys[i].ifBlank != "" {
			l.Failf(p.at, join(path, p.name), "has no value: %s", keys[i].ifBlank)
		}
	}
}

func (l *Reader) read(k Key, path string, at Place, n *node) {
	l.stated[path] = at
	k.read(l, path, n)
}

// Leaves yields every key that holds values, with its path, such as "users[].id".
func Leaves(keys []Key) iter.Seq2[string, Key] {
	return func(yield func(string, Key) bool) {
		for _, k := range keys {
			if k.below == nil && !yield(k.name, k) {
				return
			}
			parent := k.name
			if k.isList {
				parent += "[]"
			}
			for _, child := range k.below {
				if !yield(join(parent, child.name), child) {
					return
				}
			}
		}
	}
}

func names(keys []Key) []string {
	var all []string
	for _, k := range keys {
		all = append(all, k.name)
	}
	return all
}

func join(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

// Index returns the path of an item of a list.
func Index(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }
