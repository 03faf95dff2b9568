package pack

import (
	"fmt"
	"math/rand"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/quick"
	"time"
)

func again[T any](t *testing.T, v T) (back T, size int) {
	t.Helper()
	var w Writer
	Write(&w, &v)
	packed, ok := w.Finish()
	if !ok {
		t.Fatalf("%+v was not packed", v)
	}
	r := NewReader(packed)
	Read(&r, &back)
	if r.at != len(packed) {
		t.Fatalf("%d of %d octets were read", r.at, len(packed))
	}
	return back, len(packed)
}

type Inner struct {
	Small  int8
	Name   string
	Octets []byte
	Mark   [3]uint16
}

type Outer struct {
	Flag    bool
	Signed  int64
	Half    uint32
	Real    float64
	Single  float32
	Texts   []string
	Inner   Inner
	Pointer *Inner
	Lists   [][]*Inner
	Empty   []struct{}
	Pair    [2]Inner
}

func TestAnyValueComesBack(t *testing.T) {
	same := func(v Outer) bool {
		v.Texts = append(v.Texts, v.Inner.Name, v.Inner.Name)
		back, _ := again(t, v)
		return reflect.DeepEqual(v, back)
	}
	if err := quick.Check(same, &quick.Config{MaxCount: 200, Rand: rand.New(rand.NewSource(1))}); err != nil {
		t.Error(err)
	}
}

type named struct{ name string }

func (n *named) String() string { return n.name }

func TestWhatAnEncodingWouldLoseComesBack(t *testing.T) {
	type private struct {
		now, utc        time.Time
		addrs           [5]netip.Addr
		none, empty     []int
		noOctets, blank []byte
		dynamic         []fmt.Stringer
		broken          string
	}
	v := private{
		now: time.Now(), utc: time.Now().UTC(), none: nil, empty: []int{}, noOctets: nil, blank: []byte{}, dynamic: []fmt.Stringer{&named{"a"}, nil, &named{}}, broken: "\xff\x00",
		addrs: [...]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified(), netip.MustParseAddr("::ffff:1.2.3.4"), netip.MustParseAddr("fe80::1%eth0"), {}},
	}
	back, _ := again(t, v)
	// == sees the monotonic clock, and the pointers to the zones.
	if !reflect.DeepEqual(v, back) || v.now != back.now || v.utc != back.utc || v.addrs != back.addrs {
		t.Errorf("got %+v, want %+v", back, v)
	}
	zoned := time.Now().In(time.FixedZone("", 3600))
	if back, _ := again(t, zoned); back.String() != zoned.String() {
		t.Errorf("got %v, want %v", back, zoned)
	}
}

func TestZerosAndCopiesTakeNoRoom(t *testing.T) {
	if _, size := again(t, Outer{}); size != 1 {
		t.Errorf("a zero value takes %d octets", size)
	}
	long := strings.Repeat("x", 1000)
	if _, size := again(t, [...]string{long, strings.Clone(long), long}); size > 1020 {
		t.Errorf("three copies of 1000 octets take %d", size)
	}
}

func TestWhatCannotBeCopiedIsRefused(t *testing.T) {
	type holder struct {
		table map[int]int
		f     func()
		c     chan int
		any   any
		self  *holder
	}
	circle := new(holder)
	circle.self, circle.any = circle, circle
	var w Writer
	for i, v := range []holder{{table: map[int]int{}}, {f: func() {}}, {c: make(chan int)}, {any: 1}, {any: (*int)(nil)}, *circle} {
		Write(&w, &v)
		if _, ok := w.Finish(); ok {
			t.Errorf("value %d was packed", i)
		}
	}
	Write(&w, &holder{})
	if _, ok := w.Finish(); !ok {
		t.Error("a failure has outlasted Finish")
	}
}

func TestReadingIntoOldRoomAllocatesNothing(t *testing.T) {
	type list struct{ items []Inner }
	var w Writer
	want := list{[]Inner{{Name: "a"}, {Small: -1}}}
	Write(&w, &want)
	packed, _ := w.Finish()
	got := list{[]Inner{{Small: 7}, {Name: "stale"}, {}}}
	allocations := testing.AllocsPerRun(10, func() {
		got.items = got.items[:0]
		r := NewReader(packed)
		Read(&r, &got)
	})
	if allocations > 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v with %v allocations", got, allocations)
	}
}

func TestLikeValuesTakeWhatTellsThemApart(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	text := func(n int) string {
		b := make([]byte, n)
		random.Read(b)
		return string(b)
	}
	for _, size := range []int{0, 1, 1000, 100_000} {
		var c Compressor
		common := text(size)
		for i := range 3 {
			packed := text(20) + common
			kept := c.Append("prefix", packed)
			if got := c.Expand(strings.TrimPrefix(kept, "prefix")); got != packed {
				t.Fatalf("value %d of %d octets has changed", i, size)
			}
			if size == 1000 && len(kept) > 60 {
				t.Errorf("value %d takes %d octets", i, len(kept))
			}
		}
	}
}
