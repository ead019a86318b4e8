package demo

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

var prologue = fmt.Sprintf("A building is on fire, and one LTE site covers it. Its backhaul carries %d Mbit/s. "+
	"The gateway, the link and the eNodeB are network namespaces on this machine, the packets are real GTP-U, "+
	"and every figure is measured as you watch.", capacity/1e6)

const epilogue = "That is all: the namespaces go away now. To do this on your own network, " +
	"name your sites in /etc/firelane/firelane.yaml and start `firelane run`."

const decisionTimeout = 10 * time.Second

// scenes are played in order, and each starts where the one before left off.
var scenes = []struct {
	title string
	play  func(*stage, context.Context) error
}{
	{"Without Firelane", (*stage).flood},
	{"With Firelane", (*stage).enforce},
	{"Pre-emption", (*stage).preempt},
	{"The guarantee comes back", (*stage).restore},
	{"A responder is drowned out", (*stage).drown},
	{"Emergency", (*stage).rescue},
	{"The link fades", (*stage).fade},
	{"Firelane follows the link", (*stage).sense},
}

func (s *stage) flood(ctx context.Context) error {
	s.screen.paragraph(fmt.Sprintf("The crew has %d radios and the feed of a thermal camera. "+
		"%d onlookers' phones ask for three times what the link can carry.", radios, phones))
	s.enter(s.cast.voice, s.cast.thermal, s.cast.crowd)
	return s.measure(ctx)
}

func (s *stage) enforce(ctx context.Context) error {
	s.screen.paragraph("Firelane starts on the gateway and is told of the bearers. Then the same flood comes again.")
	everybody := slices.Clone(s.playing)
	s.exit(everybody...)
	s.screen.command([]string{"run"})
	if err := s.agent.Start(ctx); err != nil {
		return err
	}
	if err := s.load(everybody...); err != nil {
		return err
	}
	time.Sleep(longestDelay) // for the link's own queue to empty, which it hardly does while the site is full
	s.enter(everybody...)
	return s.measure(ctx)
}

func (s *stage) preempt(ctx context.Context) error {
	s.screen.paragraph("A training video (ARP 12) holds most of what the site can still guarantee. " +
		"Then the incident commander calls up a drone (ARP 3), and there is no room for both.")
	if err := s.load(s.cast.training, s.cast.drone); err != nil {
		return err
	}
	s.enter(s.cast.training, s.cast.drone)
	return s.measureAfter(ctx, s.cast.training, "preempted")
}

func (s *stage) restore(ctx context.Context) error {
	s.screen.paragraph("The drone lands.")
	s.exit(s.cast.drone)
	if err := s.command("bearers", "remove", s.cast.drone.bearers[0].IMSI); err != nil {
		return err
	}
	return s.measureAfter(ctx, s.cast.training, "restored")
}

// measureAfter waits for admission control to decide about an actor, and gives its reason ahead of the table.
func (s *stage) measureAfter(ctx context.Context, subject *actor, decision string) error {
	for deadline := time.Now().Add(decisionTimeout); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(redrawEvery) {
		events, err := lab.Rows[wire.AdmissionEvent](s.agent, "events")
		if err != nil {
			return err
		}
		for _, event := range events {
			if event.IMSI == subject.bearers[0].IMSI && event.Event == decision {
				s.screen.paragraph(fmt.Sprintf("%s is %s: %s.", subject.name, decision, event.Reason))
				return s.measure(ctx)
			}
		}
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("%s was not %s within %s", subject.name, decision, decisionTimeout))
}

func (s *stage) drown(ctx context.Context) error {
	s.screen.paragraph("A medic calls a doctor by video. The app has no guarantee, " +
		"and three engines are downloading maps in a better lane.")
	s.exit(s.cast.training)
	if _, err := s.agent.CLI("bearers", "remove", s.cast.training.bearers[0].IMSI); err != nil {
		return err
	}
	roster := filepath.Join(s.agent.Dir, "roster.csv")
	if err := os.WriteFile(roster, fmt.Appendf(nil, "user_id,imsi\n%s,%s\n", medicID, s.cast.medic.bearers[0].IMSI), 0o600); err != nil {
		return err
	}
	if _, err := s.agent.CLI("users", "import", roster); err != nil {
		return err
	}
	if err := s.load(s.cast.medic, s.cast.maps); err != nil {
		return err
	}
	s.enter(s.cast.medic, s.cast.maps)
	return s.measure(ctx)
}

func (s *stage) rescue(ctx context.Context) error {
	s.screen.paragraph("The ceiling comes down, and dispatch declares an emergency for the medic.")
	if err := s.command("emergency", "start", medicID); err != nil {
		return err
	}
	return s.measure(ctx)
}

func (s *stage) fade(ctx context.Context) error {
	s.screen.paragraph(fmt.Sprintf("Heavy rain slows the microwave link to %d Mbit/s, and nobody tells Firelane. "+
		"The queue moves into the link, which treats all packets alike.", fadedCapacity/1e6))
	if err := s.SetBottleneck(0, fadedCapacity); err != nil {
		return err
	}
	return s.measure(ctx)
}

func (s *stage) sense(ctx context.Context) error {
	s.screen.paragraph("The site gets the key `sense: true`, so Firelane probes the link to find what it carries now.")
	if err := s.agent.WriteConfig(s.Config(qos.RoleSGW, capacity) + "    sense: true\n"); err != nil {
		return err
	}
	if err := s.command("reload"); err != nil {
		return err
	}
	for deadline := time.Now().Add(decisionTimeout); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(redrawEvery) {
		sites, err := lab.Rows[wire.Site](s.agent, "sites")
		if err != nil {
			return err
		}
		if health := sites[0].Health; health.Capacity < capacity {
			s.screen.paragraph("Firelane has found the fade, and takes the queue back.")
			return s.measure(ctx)
		}
	}
	return cmp.Or(ctx.Err(), fmt.Errorf("the fade was not found within %s", decisionTimeout))
}
