package admission

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
)

// BenchmarkChange has one claim leave a full site and come back. Half of the claims wait.
func BenchmarkChange(b *testing.B) {
	mixes := map[string][2]Rates{
		"calls":               {{qos.Mbit, qos.Mbit}, {qos.Mbit, qos.Mbit}},
		"cameras and viewers": {{2 * qos.Mbit, 0}, {0, 2 * qos.Mbit}},
	}
	for name, needs := range mixes {
		for _, claims := range []uint64{10_000, 100_000, 1_000_000} {
			b.Run(fmt.Sprintf("%s/claims=%d", name, claims), func(b *testing.B) {
				claimOf := func(id uint64) Claim {
					return Claim{Ref: Ref{ID: id}, Need: needs[id%2], ARP: qos.ARP{Level: uint8(2 + id%13), MayPreempt: true, Preemptable: true}}
				}
				share := qos.Rate(claims/2) * qos.Mbit
				site := NewSite(Rates{share, share})
				for id := range claims {
					site.Restore(claimOf(id+1), Refused)
				}
				site.Resize(site.Share())
				for b.Loop() {
					id := 1 + rand.Uint64N(claims)
					site.Remove(id)
					site.Put(claimOf(id))
				}
			})
		}
	}
}
