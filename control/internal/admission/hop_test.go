package admission_test

import (
	"slices"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

func TestWhoGivesWayBehindAHop(t *testing.T) {
	const ridge, east, west = 1, 2, 3
	type placed struct {
		site  siteID
		claim admission.Claim
	}
	lost := func(id, winner uint64, state admission.State, site, short siteID) admission.Change {
		return admission.Change{Ref: admission.Ref{ID: id}, For: admission.Ref{ID: winner}, State: state, Site: site, Short: short}
	}
	for name, test := range map[string]struct {
		// The ridge's share is 15, and each of the others has 10. After the claims, the ridge's may change.
		claims []placed
		share  qos.Rate
		want   []admission.Change
	}{
		"a full hop refuses": {
			claims: []placed{{east, claim(9, 8)}, {west, claim(9, 8)}}, want: []admission.Change{lost(2, 0, refused, west, ridge)},
		},
		"the victim is at another site": {
			claims: []placed{{east, claim(12, 8)}, {west, claim(9, 2)}, {west, claim(3, 6)}}, want: []admission.Change{lost(1, 3, preempted, east, ridge)},
		},
		"a worse ARP elsewhere does not help a full site": {
			claims: []placed{{east, claim(15, 2)}, {west, claim(9, 6)}, {west, claim(3, 6)}}, want: []admission.Change{lost(2, 3, preempted, west, west)},
		},
		"one victim relieves both links": {
			claims: []placed{{east, claim(15, 7)}, {west, claim(9, 7)}, {west, claim(3, 7)}}, want: []admission.Change{lost(2, 3, preempted, west, west)},
		},
		"nobody goes while the site itself would stay full": {
			claims: []placed{{east, claim(15, 7)}, {west, claim(2, 7)}, {west, claim(3, 7)}}, want: []admission.Change{lost(3, 0, refused, west, west)},
		},
		"a shrinking hop takes the worst behind it": {
			claims: []placed{{east, claim(3, 5)}, {west, claim(9, 5, protected)}, {ridge, claim(15, 5, voice)}}, share: 10,
			want: []admission.Change{lost(2, 0, preempted, west, ridge)},
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := observer{parents: []siteID{0, 0, ridge, ridge}, shares: []admission.Rates{{}, {15, 15}, {10, 10}, {10, 10}}}
			sites := forest{nil, admission.NewSite(ridge, admission.Rates{}), admission.NewSite(east, admission.Rates{}), admission.NewSite(west, admission.Rates{})}
			got := o.arrange(sites)
			for index, each := range test.claims {
				each.claim.ID = uint64(index + 1)
				got = append(got, sites[each.site].Put(each.claim)...)
			}
			if test.share != 0 {
				got = append(got, sites[ridge].Resize(admission.Rates{test.share, test.share})...)
			}
			if got = slices.DeleteFunc(got, func(c admission.Change) bool { return c.State == guaranteed }); !slices.Equal(got, test.want) {
				t.Errorf("got %+v, want %+v", got, test.want)
			}
		})
	}
}
