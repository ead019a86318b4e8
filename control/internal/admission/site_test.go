package admission_test

import (
	"maps"
	"testing"

	"github.com/firelane-lte/firelane/control/internal/admission"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

const (
	guaranteed = admission.Guaranteed
	preempted  = admission.Preempted
	refused    = admission.Refused
)

type option func(*admission.Claim)

func meek(c *admission.Claim)      { c.ARP.MayPreempt = false }
func protected(c *admission.Claim) { c.ARP.Preemptable = false }
func voice(c *admission.Claim)     { c.Voice, c.Priority = true, 0.7 }
func emergency(c *admission.Claim) { c.Emergency = true }
func streaming(c *admission.Claim) { c.Priority = 5 }
func uplink(c *admission.Claim)    { c.Need[0], c.Need[1] = c.Need[1], c.Need[0] }

func claim(level uint8, downlink qos.Rate, options ...option) admission.Claim {
	c := admission.Claim{Need: admission.Rates{0, downlink}, Priority: 4, ARP: qos.ARP{Level: level, MayPreempt: true, Preemptable: true}}
	for _, apply := range options {
		apply(&c)
	}
	return c
}

func TestWhoGivesWay(t *testing.T) {
	type claims = []admission.Claim
	type states = []admission.State
	for name, test := range map[string]struct {
		claims claims
		// The site's share is 10. Then, if they are set, a claim leaves (from 1) or the share changes.
		leaves uint64
		share  qos.Rate
		want   states
	}{
		"a better ARP pre-empts":                  {claims: claims{claim(12, 6), claim(3, 6)}, want: states{preempted, guaranteed}},
		"the victim returns":                      {claims: claims{claim(12, 6), claim(3, 6)}, leaves: 2, want: states{guaranteed}},
		"a better ARP that may not pre-empt":      {claims: claims{claim(12, 6), claim(3, 6, meek)}, want: states{guaranteed, refused}},
		"an equal ARP":                            {claims: claims{claim(3, 6), claim(3, 6)}, want: states{guaranteed, refused}},
		"a holder that is not pre-emptable":       {claims: claims{claim(12, 6, protected), claim(3, 6)}, want: states{guaranteed, refused}},
		"nobody goes if that would not be enough": {claims: claims{claim(12, 3), claim(2, 6), claim(3, 6)}, want: states{guaranteed, guaranteed, refused}},
		"the worst goes first":                    {claims: claims{claim(14, 5), claim(12, 5), claim(3, 5)}, want: states{preempted, guaranteed, guaranteed}},
		"a needless victim is spared":             {claims: claims{claim(15, 1), claim(14, 9), claim(3, 5)}, want: states{guaranteed, preempted, guaranteed}},
		"one large victim, not two small":         {claims: claims{claim(9, 4), claim(9, 3), claim(9, 3), claim(3, 4)}, want: states{preempted, guaranteed, guaranteed, guaranteed}},
		"the lesser application goes first":       {claims: claims{claim(9, 5, streaming), claim(9, 5), claim(3, 5)}, want: states{preempted, guaranteed, guaranteed}},
		"the other direction is left alone":       {claims: claims{claim(15, 9, uplink), claim(9, 9), claim(3, 5)}, want: states{guaranteed, preempted, guaranteed}},
		"voice is never a victim":                 {claims: claims{claim(15, 6, voice), claim(1, 6, emergency)}, want: states{guaranteed, refused}},
		"an emergency is never a victim":          {claims: claims{claim(5, 6, emergency), claim(1, 6)}, want: states{guaranteed, refused}},
		"an emergency pre-empts despite its flag": {claims: claims{claim(9, 6), claim(1, 6, meek, emergency)}, want: states{preempted, guaranteed}},
		"the best ARP returns first":              {claims: claims{claim(1, 6), claim(9, 6), claim(5, 6)}, leaves: 1, want: states{0, refused, guaranteed}},
		"a waiting claim pre-empts once it can":   {claims: claims{claim(1, 5), claim(9, 5), claim(5, 8)}, leaves: 1, want: states{0, preempted, guaranteed}},
		"shrinking ignores the flags":             {claims: claims{claim(3, 5), claim(9, 5, protected)}, share: 5, want: states{guaranteed, preempted}},
		"shrinking takes voice last":              {claims: claims{claim(15, 5, voice), claim(1, 5, emergency)}, share: 5, want: states{guaranteed, preempted}},
		"shrinking keeps what still fits":         {claims: claims{claim(15, 1), claim(9, 6), claim(3, 3)}, share: 5, want: states{guaranteed, preempted, guaranteed}},
	} {
		t.Run(name, func(t *testing.T) {
			site, got := admission.NewSite(1, admission.Rates{10, 10}), map[uint64]admission.State{}
			note := func(changes []admission.Change) {
				for _, change := range changes {
					got[change.ID] = change.State
				}
			}
			for index, c := range test.claims {
				c.ID = uint64(index + 1)
				note(site.Put(c))
			}
			delete(got, test.leaves)
			note(site.Remove(test.leaves))
			if test.share != 0 {
				note(site.Resize(admission.Rates{test.share, test.share}))
			}
			want := map[uint64]admission.State{}
			for index, state := range test.want {
				if state != 0 {
					want[uint64(index+1)] = state
				}
			}
			if !maps.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestOnWire(t *testing.T) {
	for _, test := range []struct {
		gbr  qos.Rate
		lane qos.Lane
		want qos.Rate
	}{
		{5 * qos.Mbit, qos.LaneGuaranteed, 5_270_000}, // 625 packets a second
		{64 * qos.Kbit, qos.LaneVoice, 85_600},        // 50
		{qos.Mbit, qos.LaneVoice, 1_270_000},          // 625
		{50, qos.LaneVoice, 482},                      // 1
		{0, qos.LaneVoice, 0},
	} {
		if got := admission.OnWire(test.gbr, test.lane, 54); got != test.want {
			t.Errorf("%s in lane %s takes %s, want %s", test.gbr, test.lane, got, test.want)
		}
	}
}
