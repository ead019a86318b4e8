package nas_test

import (
	"math/rand/v2"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/proto/eps"
	"github.com/firelane-lte/firelane/control/internal/proto/nas"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestAMBR(t *testing.T) {
	for want, element := range map[qos.Rate][]byte{
		0:                {0x5e, 2, 255, 1},
		63 * qos.Kbit:    {0x5e, 2, 63, 1},
		568 * qos.Kbit:   {0x5e, 2, 127, 1},
		8640 * qos.Kbit:  {0x5e, 2, 254, 1},
		8700 * qos.Kbit:  {0x5e, 4, 254, 1, 1, 0},
		16 * qos.Mbit:    {0x5e, 4, 254, 1, 74, 0},
		128 * qos.Mbit:   {0x5e, 4, 254, 1, 186, 0},
		256 * qos.Mbit:   {0x5e, 4, 254, 1, 255, 0},
		65280 * qos.Mbit: {0x5e, 6, 254, 1, 250, 0, 254, 0},
		76800 * qos.Mbit: {0x5e, 2, 1, 1, 0x5f, 6, 6, 1, 44, 3, 0, 0},
		100 * qos.Gbit:   {0x5e, 2, 1, 1, 0x5f, 6, 7, 0, 100, 3, 0, 0},
		2 * qos.Tbit:     {0x5e, 2, 1, 1, 0x5f, 6, 12, 0, 2, 3, 0, 0},
	} {
		others := []byte{0x52, 0, 0xc9, 0x32, 3, 0x81, 0x7b, 0, 1, 0x5e}
		if got := nas.Decode(append(others, element...), false, false).AMBR; got == nil || *got != (eps.Rates{qos.Uplink: qos.Kbit, qos.Downlink: want}) {
			t.Errorf("%x is %v, want %s down", element, got, want)
		}
	}
}

func TestCiphertextNamesNobodyAndEndsNothing(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for length := range 100_000 {
		message := make([]byte, 8+length%40)
		_, _ = random.Read(message) // it never fails
		message[0] = 0x27
		for _, fromUE := range []bool{true, false} {
			if got := nas.Decode(message, fromUE, false); got.IMSI != "" || got.TMSI != 0 || got.APN != "" || got.Type == nas.DetachRequest {
				t.Fatalf("%x reads as %+v", message, got)
			}
		}
	}
	if got := nas.Decode([]byte{0x27, 0, 0, 0, 0, 0, 0x07, 0x46}, false, true); got.Type != nas.Other {
		t.Errorf("what is known to be ciphered reads as %+v", got)
	}
}
