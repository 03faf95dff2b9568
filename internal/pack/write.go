package pack

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// A packed value is those of its fields that are not zero, each after its distance from the last, and then a 0.

// maxDepth ends a value that holds itself.
const maxDepth = 16

// These follow the number of a pointer's field.
const (
	localZone = iota // a copy of time.Local would be another zone
	copied
)

var seed = maphash.MakeSeed()

// Writer packs values one after another. The zero value is ready.
type Writer struct {
	b      []byte
	failed bool
	texts  [256]span // some that b has, by their hash
}

type span struct{ start, length uint32 }

// Write adds a value.
func Write[T any](w *Writer, v *T) { w.value(layoutOf(reflect.TypeFor[T]()), unsafe.Pointer(v), 0) }

// Failed reports whether a value has held a map, a function, a channel, itself, or anything but a pointer in an interface.
func (w *Writer) Failed() bool { return w.failed }

// Finish returns what was written, unless it has failed, and starts again.
func (w *Writer) Finish() (packed string, ok bool) {
	packed, ok = string(w.b), !w.failed
	*w = Writer{b: w.b[:0]}
	return packed, ok
}

func (w *Writer) number(n uint64) { w.b = binary.AppendUvarint(w.b, n) }

func (w *Writer) value(l *layout, base unsafe.Pointer, depth int) {
	w.failed = w.failed || depth > maxDepth
	for i, last := 0, -1; i < len(l.fields) && !w.failed; i++ {
		f := &l.fields[i]
		if p := unsafe.Add(base, f.offset); !f.isZero(p) {
			w.number(uint64(i - last))
			w.field(f, p, depth+1)
			last = i
		}
	}
	w.number(0)
}

func (w *Writer) field(f *field, p unsafe.Pointer, depth int) {
	switch f.kind {
	case number:
		w.number(f.load(p))
	case text:
		w.text(*(*string)(p))
	case octets:
		w.text(string(*(*[]byte)(p)))
	case address:
		var room [16]byte
		b, _ := (*netip.Addr)(p).AppendBinary(room[:0]) // it never fails
		w.text(string(b))
	case slice:
		items := f.value(p)
		w.number(uint64(items.Len()))
		for i := range uintptr(items.Len()) {
			w.value(f.elem, unsafe.Add(items.UnsafePointer(), i*f.elem.size), depth)
		}
	case pointer:
		w.pointer(f.elem, *(*unsafe.Pointer)(p), depth)
	case dynamic:
		w.dynamic(f.value(p).Elem(), depth)
	case reference:
		w.failed = true
	}
}

// text writes twice its length, plus one if the place of an earlier copy follows instead of its octets.
func (w *Writer) text(s string) {
	earlier := &w.texts[maphash.String(seed, s)%uint64(len(w.texts))]
	if string(w.b[earlier.start:][:earlier.length]) == s {
		w.number(uint64(len(s))*2 + 1)
		w.number(uint64(earlier.start))
		return
	}
	w.number(uint64(len(s)) * 2)
	*earlier = span{uint32(len(w.b)), uint32(len(s))}
	w.b = append(w.b, s...)
}

func (w *Writer) pointer(to *layout, p unsafe.Pointer, depth int) {
	if p == unsafe.Pointer(time.Local) {
		w.number(localZone)
		return
	}
	w.number(copied)
	w.value(to, p, depth)
}

func (w *Writer) dynamic(v reflect.Value, depth int) {
	if v.Kind() != reflect.Pointer || v.IsNil() {
		w.failed = true
		return
	}
	to := layoutOf(v.Type().Elem())
	w.number(uint64(to.index))
	w.value(to, v.UnsafePointer(), depth)
}
