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
				site := NewSite(1, Rates{share, share})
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

// BenchmarkChangeBehindAHop has one claim leave a full hop and come back. Half of the 100,000 claims wait, some at every site.
func BenchmarkChangeBehindAHop(b *testing.B) {
	const claims = 100_000
	for _, count := range []uint64{10, 100, 4000} {
		b.Run(fmt.Sprintf("sites=%d", count), func(b *testing.B) {
			claimOf := func(id uint64) Claim {
				return Claim{Ref: Ref{ID: id}, Need: Rates{qos.Mbit, qos.Mbit}, ARP: qos.ARP{Level: uint8(2 + id%13), MayPreempt: true, Preemptable: true}}
			}
			share := Rates{claims / 2 * qos.Mbit, claims / 2 * qos.Mbit}
			links := []Link{{NewSite(1, share), nil, share}}
			for id := range count {
				links = append(links, Link{NewSite(SiteID(id+2), share), links[0].Site, share})
			}
			siteOf := func(id uint64) *Site { return links[1+id%count].Site }
			for id := uint64(1); id <= claims; id++ {
				siteOf(id).Restore(claimOf(id), Refused)
			}
			Arrange(links)
			for b.Loop() {
				id := 1 + rand.Uint64N(claims)
				siteOf(id).Remove(id)
				siteOf(id).Put(claimOf(id))
			}
		})
	}
}
