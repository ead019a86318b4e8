package per_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/per"
)

// Each encoding starts with one bit that is not the integer's, to show where the integer is aligned.
func TestInteger(t *testing.T) {
	for _, test := range []struct {
		low, high, want uint64
		encoding        []byte
		err             error
	}{
		{5, 5, 5, []byte{0x80}, nil},
		{0, 15, 9, []byte{0b1_1001_000}, nil},
		{1, 160, 32, []byte{0b1_0001111, 0x80}, nil},
		{1, 256, 3, []byte{0x80, 2}, nil},
		{0, 65535, 258, []byte{0x80, 1, 2}, nil},
		{0, 1<<32 - 1, 0x010203, []byte{0b1_10_00000, 1, 2, 3}, nil},
		{0, 10_000_000_000, 10_000_000_000, []byte{0b1_100_0000, 0x02, 0x54, 0x0b, 0xe4, 0x00}, nil},
		{0, 10_000_000_000, 0, []byte{0b1_100_0000, 0x02, 0x54, 0x0b, 0xe4, 0x01}, per.ErrRange},
		{0, 2, 0, []byte{0b1_11_00000}, per.ErrRange},
		{0, 65535, 0, []byte{0x80, 1}, per.ErrShort},
	} {
		r := per.NewReader(test.encoding)
		r.Bool()
		if got := r.Integer(test.low, test.high); got != test.want || !errors.Is(r.Err(), test.err) {
			t.Errorf("%x as %d..%d is %d, %v; want %d, %v", test.encoding, test.low, test.high, got, r.Err(), test.want, test.err)
		}
	}
}

func TestExtensions(t *testing.T) {
	r := per.NewReader([]byte{0b1_0_000001, 0x80, 2, 1, 0, 0b0_000010_1, 0b01_000000, 1, 0xaa, 2, 0xbb, 0xcc, 7})
	choice, beyond := r.Choice(4), r.ExtensibleInteger(0, 15)
	if r.SkipAdditions(); choice != 5 || beyond != 256 || r.Bits(8) != 7 || r.Err() != nil {
		t.Errorf("got %d, %d, %v", choice, beyond, r.Err())
	}
}

func TestFragmentedOpenType(t *testing.T) {
	value := bytes.Repeat([]byte{1, 2, 3}, 11000)
	r := per.NewReader(slices.Concat([]byte{0xc2}, value[:32768], []byte{0x80, 232}, value[32768:]))
	if got := r.Open(); !bytes.Equal(got, value) || r.Err() != nil {
		t.Errorf("got %d bytes, %v", len(got), r.Err())
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte{0x80, 2, 1, 0, 0, 1, 7}, uint32(1), uint32(256))
	f.Fuzz(func(t *testing.T, data []byte, low, span uint32) {
		r := per.NewReader(data)
		r.ExtensibleInteger(0, 15)
		if got := r.Integer(uint64(low), uint64(low)+uint64(span)); got-uint64(low) > uint64(span) || len(r.Open()) > len(data) {
			t.Fatalf("got %d", got)
		}
		r.SkipAdditions()
	})
}
