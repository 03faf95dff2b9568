package pack

import (
	"encoding/binary"
	"net/netip"
	"reflect"
	"time"
	"unsafe"
)

// Reader unpacks values in the order in which they were written. Their strings are parts of the packed one.
type Reader struct {
	packed string
	at     int
}

// NewReader takes what [Writer.Finish] has returned.
func NewReader(packed string) Reader { return Reader{packed: packed} }

// Read unpacks the next value, which must have been written as a T. v must be zero, but
// for slices of no length, whose room is used again.
func Read[T any](r *Reader, v *T) { r.value(layoutOf(reflect.TypeFor[T]()), unsafe.Pointer(v)) }

// Rest returns what has not been read.
func (r *Reader) Rest() string { return r.packed[r.at:] }

func (r *Reader) number() uint64 {
	n, size := binary.Uvarint(octetsOf(r.packed[r.at:]))
	r.at += size
	return n
}

func (r *Reader) text() string {
	n, start := r.number(), r.at
	length := int(n / 2)
	if n%2 == 1 {
		start = int(r.number())
	} else {
		r.at += length
	}
	return r.packed[start : start+length]
}

func (r *Reader) value(l *layout, base unsafe.Pointer) {
	for i, step := -1, r.number(); step > 0; step = r.number() {
		i += int(step)
		f := &l.fields[i]
		r.field(f, unsafe.Add(base, f.offset))
	}
}

func (r *Reader) field(f *field, p unsafe.Pointer) {
	switch f.kind {
	case number:
		f.store(p, r.number())
	case text:
		*(*string)(p) = r.text()
	case octets:
		*(*[]byte)(p) = []byte(r.text())
	case address:
		_ = (*netip.Addr)(p).UnmarshalBinary([]byte(r.text())) // it has written that itself
	case slice:
		r.slice(f.value(p), f.elem)
	case pointer:
		to := unsafe.Pointer(time.Local)
		if r.number() == copied {
			to = r.new(f.elem).UnsafePointer()
		}
		*(*unsafe.Pointer)(p) = to
	case dynamic:
		f.value(p).Set(r.new(layoutAt(r.number())))
	case reference: // none is ever written
	}
}

func (r *Reader) new(l *layout) reflect.Value {
	v := reflect.New(l.typ)
	r.value(l, v.UnsafePointer())
	return v
}

func (r *Reader) slice(items reflect.Value, of *layout) {
	n := int(r.number())
	if n == 0 && items.IsNil() { // it was empty, which is not the same
		items.Set(reflect.MakeSlice(items.Type(), 0, 0))
	}
	items.Grow(n)
	items.SetLen(n)
	items.Clear()
	for i := range uintptr(n) {
		r.value(of, unsafe.Add(items.UnsafePointer(), i*of.size))
	}
}
