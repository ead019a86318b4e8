package demo

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const fireAgency, policeAgency = "example-fire", "example-police"

// town is the example agencies behind the portal, and the public around them.
type town struct {
	network *network.Network
	roster  strings.Builder
	steady  []*actor
	drone   *actor
}

func exampleID(name string) string {
	return "sip:" + strings.ToLower(strings.ReplaceAll(name, " ", "-")) + "@example.org"
}

func newTown(n *network.Network) *town {
	const fireground, elsewhere = 0, 1
	t := &town{network: n}
	t.roster.WriteString("user_id,imsi,agency,alias,role,duty\n")
	radios := &actor{rate: 4 * voiceRate, size: 4 * voiceSize}
	for _, crew := range []struct {
		name, agency, role string
		site               int
		// Each has a radio, and beside it a stream of data.
		qci  qos.QCI
		rate qos.Rate
	}{
		{"Battalion 1", fireAgency, "chief", fireground, 70, 3 * qos.Mbit},
		{"Engine 7", fireAgency, "firefighter", fireground, 9, 3 * qos.Mbit},
		{"Ladder 3", fireAgency, "firefighter", fireground, 9, 2 * qos.Mbit},
		{"Medic 12", fireAgency, "paramedic", fireground, 9, 4 * qos.Mbit},
		{"Patrol 21", policeAgency, "officer", fireground, 9, 2 * qos.Mbit},
		{"Patrol 34", policeAgency, "supervisor", elsewhere, 70, 2 * qos.Mbit},
	} {
		data := t.enrol(crew.name, crew.agency, crew.role, crew.site)
		data.QCI = crew.qci
		radios.bearers = append(radios.bearers, network.Guaranteed(n.NewSibling(data), 65, radios.rate, 2*radios.rate))
		t.steady = append(t.steady, &actor{bearers: []qos.Bearer{data}, rate: crew.rate, size: dataSize})
	}
	fmt.Fprintf(&t.roster, "%s,%s,%s,Rescue 5,firefighter,off\n", exampleID("Rescue 5"), n.NewUE(elsewhere).IMSI, fireAgency)

	t.drone = t.camera("Drone 1", 67, 8*qos.Mbit)
	t.steady = append(t.steady, radios, t.camera("Training room", 2, 14*qos.Mbit), t.public(fireground, 12), t.public(elsewhere, 3))
	return t
}

// enrol puts a user on the roster, and returns the default bearer of their device.
func (t *town) enrol(name, agency, role string, site int) qos.Bearer {
	bearer := t.network.NewUE(site)
	fmt.Fprintf(&t.roster, "%s,%s,%s,%s,%s,on\n", exampleID(name), bearer.IMSI, agency, name, role)
	return bearer
}

// camera has a guarantee, and leaves its rank to the policy.
func (t *town) camera(name string, qci qos.QCI, rate qos.Rate) *actor {
	bearer := network.Guaranteed(t.enrol(name, fireAgency, "camera", 0), qci, rate, rate*5/4)
	bearer.ARP.Level = qos.WorstARPLevel
	return &actor{bearers: []qos.Bearer{bearer}, rate: rate, size: dataSize}
}

func (t *town) public(site, phones int) *actor {
	crowd := &actor{rate: 2500 * qos.Kbit, size: dataSize}
	for range phones {
		crowd.bearers = append(crowd.bearers, t.network.NewUE(site))
	}
	return crowd
}

// settle tells Firelane of the town, as its administrators and its core would, and starts the traffic.
func (t *town) settle(s *stage) error {
	roster := filepath.Join(s.agent.Dir, "roster.csv")
	if err := os.WriteFile(roster, []byte(t.roster.String()), 0o600); err != nil {
		return err
	}
	for _, command := range [][]string{
		{"agencies", "set", fireAgency, "--name", "Example Fire"},
		{"agencies", "set", policeAgency, "--name", "Example Police"},
		{"users", "import", roster},
		{"incidents", "open", "example-1", exampleID("Battalion 1"), "--role", "command", "--name", "Warehouse fire", "--type", "structure fire", "--severity", "3"},
		{"incidents", "assign", "example-1", exampleID("Ladder 3")},
	} {
		if _, err := s.agent.CLI(command...); err != nil {
			return err
		}
	}
	if err := s.load(t.steady...); err != nil {
		return err
	}
	s.enter(t.steady...)
	return nil
}
