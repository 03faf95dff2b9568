package config

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// A key is a name in the file and the way to read its value.
type key struct {
	name   string
	read   func(l *loader, path string, n *node)
	below  []key // of a section, or of each record
	isList bool  // a list of records
}

// value is a key that holds one value.
func value[T any](name string, dst *T, parse func(string) (T, error)) key {
	return key{name: name, read: func(l *loader, path string, n *node) {
		if v, ok := readScalar(l, path, n, parse); ok {
			*dst = v
		}
	}}
}

// fixed is a key whose only supported value is its default, so it sets nothing.
func fixed(name string, check func(string) error) key {
	return value(name, new(struct{}), func(s string) (struct{}, error) { return struct{}{}, check(s) })
}

// values is a key that holds a list of values, or one text with commas between them.
func values[T any](name string, dst *[]T, parse func(string) (T, error)) key {
	return key{name: name, read: func(l *loader, path string, n *node) {
		*dst = nil
		for _, item := range n.asList() {
			if v, ok := readScalar(l, path, item, parse); ok {
				l.stated[index(path, len(*dst))] = item.at
				*dst = append(*dst, v)
			}
		}
	}}
}

func section(name string, keys ...key) key {
	return key{name: name, below: keys, read: func(l *loader, path string, n *node) {
		l.readSection(path, n, keys)
	}}
}

type record[T any] interface {
	*T
	keys() []key
	fillDefaults()
}

// records is a key that holds a list of sections, each of which must state required.
func records[T any, R record[T]](name string, dst *[]T, required string) key {
	return key{name: name, below: R(new(T)).keys(), isList: true, read: func(l *loader, path string, n *node) {
		items := n.asList()
		*dst = make([]T, len(items))
		for i, item := range items {
			r, path := R(&(*dst)[i]), index(path, i)
			l.stated[path] = item.at
			l.readSection(path, item, r.keys())
			if _, ok := l.stated[join(path, required)]; !ok && !l.failed[path] {
				l.failf(item.at, path, "has no %s: add it, or remove the item", required)
			}
			r.fillDefaults()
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

func readScalar[T any](l *loader, path string, n *node, parse func(string) (T, error)) (v T, ok bool) {
	switch n.kind {
	case null:
		l.failf(n.at, path, "has an empty item: remove it")
	case scalar:
		v, err := parse(strings.TrimSpace(n.text))
		if err == nil {
			return v, true
		}
		l.fail(n.at, path, err)
	default:
		l.failf(n.at, path, `holds %s where %s belongs: write just the value, in quotes if it has brackets or ends in ":"`, n.kind, scalar)
	}
	return v, false
}

func (l *loader) readSection(path string, n *node, keys []key) {
	if n.kind != mapping && n.kind != null {
		l.failf(n.at, path, `found %s where %s belong: write "key: value", with a space after the colon; the keys are %s`, n.kind, mapping, strings.Join(names(keys), ", "))
		return
	}
	seen := map[string]place{}
	for _, p := range n.pairs {
		i := slices.IndexFunc(keys, func(k key) bool { return k.name == p.name })
		if i < 0 {
			l.failf(p.at, join(path, printable(p.name)), "unknown key: %s", suggest(p.name, keys))
			continue
		}
		if first, ok := seen[p.name]; ok {
			l.failf(p.at, join(path, p.name), "is already set on %s: keep one of the two", first)
			continue
		}
		seen[p.name] = p.at
		if p.value.kind != null { // a key with no value keeps its default
			l.read(keys[i], join(path, p.name), p.at, p.value)
		}
	}
}

func (l *loader) read(k key, path string, at place, n *node) {
	l.stated[path] = at
	k.read(l, path, n)
}

// leaves yields every key that holds values, with its path, such as "users[].id".
func leaves(keys []key) iter.Seq2[string, key] {
	return func(yield func(string, key) bool) {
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

func names(keys []key) []string {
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

func index(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }
