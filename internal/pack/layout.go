// Package pack copies Go values into a string and back. The collector does not scan a string, and
// one takes a tenth of the room, since it leaves out zeros and has each text once.
//
// Unlike an encoding for the store, it copies every field, unexported ones and the monotonic clock
// too. So no field can be forgotten, but only the process that wrote a string can read it. A value
// is copied as a tree: two pointers to one thing come back as pointers to two.
package pack

import (
	"net/netip"
	"reflect"
	"sync"
	"unsafe"
)

type kind uint8

const (
	number kind = iota
	text
	octets
	address
	slice
	pointer
	dynamic   // an interface
	reference // a map, a function or a channel, which must be nil
)

// layout is a type with its structs and arrays flattened.
type layout struct {
	typ    reflect.Type
	size   uintptr
	index  int // in layouts.all
	fields []field
}

type field struct {
	kind         kind
	offset, size uintptr
	typ          reflect.Type
	elem         *layout // of a slice or a pointer
}

// layouts are those of the types that have been seen.
var layouts struct {
	sync.RWMutex
	byType map[reflect.Type]*layout
	all    []*layout
}

func layoutOf(t reflect.Type) *layout {
	layouts.RLock()
	l := layouts.byType[t]
	layouts.RUnlock()
	if l != nil {
		return l
	}
	layouts.Lock()
	defer layouts.Unlock()
	return addLayout(t)
}

func layoutAt(index uint64) *layout {
	layouts.RLock()
	defer layouts.RUnlock()
	return layouts.all[index]
}

func addLayout(t reflect.Type) *layout {
	if l := layouts.byType[t]; l != nil {
		return l
	}
	if layouts.byType == nil {
		layouts.byType = map[reflect.Type]*layout{}
	}
	l := &layout{typ: t, size: t.Size(), index: len(layouts.all)}
	layouts.byType[t], layouts.all = l, append(layouts.all, l) // first, since a type may hold itself
	l.add(t, 0)
	return l
}

func (l *layout) add(t reflect.Type, offset uintptr) {
	f := field{offset: offset, size: t.Size(), typ: t}
	switch k := t.Kind(); {
	case t == reflect.TypeFor[netip.Addr](): // whose pointer is compared, and so must not be copied
		f.kind = address
	case k == reflect.Struct:
		for inner := range t.Fields() {
			l.add(inner.Type, offset+inner.Offset)
		}
		return
	case k == reflect.Array:
		for i := range uintptr(t.Len()) {
			l.add(t.Elem(), offset+i*t.Elem().Size())
		}
		return
	case k <= reflect.Float64: // and the booleans
		f.kind = number
	case k == reflect.String:
		f.kind = text
	case k == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		f.kind = octets
	case k == reflect.Slice:
		f.kind, f.elem = slice, addLayout(t.Elem())
	case k == reflect.Pointer:
		f.kind, f.elem = pointer, addLayout(t.Elem())
	case k == reflect.Interface:
		f.kind = dynamic
	case k == reflect.Map, k == reflect.Func, k == reflect.Chan:
		f.kind = reference
	default:
		panic("pack: " + t.String() + " is not supported")
	}
	l.fields = append(l.fields, f)
}

// value returns the field at p, which may then be set though it is unexported.
func (f *field) value(p unsafe.Pointer) reflect.Value { return reflect.NewAt(f.typ, p).Elem() }

func (f *field) isZero(p unsafe.Pointer) bool {
	switch f.kind {
	case number:
		return f.load(p) == 0
	case text:
		return *(*string)(p) == ""
	case address:
		return !(*netip.Addr)(p).IsValid()
	default: // each starts with a word that is nil if it is
		return *(*unsafe.Pointer)(p) == nil
	}
}

func (f *field) load(p unsafe.Pointer) uint64 {
	switch f.size {
	case 1:
		return uint64(*(*uint8)(p))
	case 2:
		return uint64(*(*uint16)(p))
	case 4:
		return uint64(*(*uint32)(p))
	default:
		return *(*uint64)(p)
	}
}

func (f *field) store(p unsafe.Pointer, n uint64) {
	switch f.size {
	case 1:
		*(*uint8)(p) = uint8(n)
	case 2:
		*(*uint16)(p) = uint16(n)
	case 4:
		*(*uint32)(p) = uint32(n)
	default:
		*(*uint64)(p) = n
	}
}
