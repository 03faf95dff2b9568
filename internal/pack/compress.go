package pack

import (
	"unsafe"

	"github.com/klauspost/compress/s2"
)

// Compressor shortens packed values that are much alike, to about what tells each from the first. The zero value is ready.
type Compressor struct {
	first *s2.Dict
	room  []byte
}

// Append adds the compressed form of packed to a prefix.
func (c *Compressor) Append(prefix, packed string) string {
	if c.first == nil {
		sample := make([]byte, min(max(len(packed), s2.MinDictSize), s2.MaxDictSize))
		copy(sample, packed)
		c.first = s2.MakeDict(sample, nil)
	}
	c.room = c.first.Encode(c.room[:cap(c.room)], octetsOf(packed))
	return prefix + string(c.room)
}

// Expand takes what the same Compressor has added.
func (c *Compressor) Expand(compressed string) (packed string) {
	b, err := c.first.Decode(nil, octetsOf(compressed))
	if err != nil {
		panic(err)
	}
	return unsafe.String(unsafe.SliceData(b), len(b))
}

// octetsOf is for reading only.
func octetsOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
