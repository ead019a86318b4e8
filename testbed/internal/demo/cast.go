package demo

import (
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const (
	radios, phones      = 6, 20
	voiceRate           = 32 * qos.Kbit
	voiceSize, dataSize = 80, 1400

	medicID = "sip:medic-12@example.org"
)

// cast is everybody who uses the site.
type cast struct {
	voice, thermal, drone, training, medic, maps, crowd *actor
}

func (c cast) inOrder() []*actor {
	return []*actor{c.voice, c.thermal, c.drone, c.training, c.medic, c.maps, c.crowd}
}

func newCast(n *network.Network) cast {
	video := func(name string, rate qos.Rate, level uint8) *actor {
		bearer := network.Guaranteed(n.NewUE(0), 2, rate, rate*5/4)
		bearer.ARP = qos.ARP{Level: level, MayPreempt: true, Preemptable: true}
		return &actor{name: name, bearers: []qos.Bearer{bearer}, rate: rate, size: dataSize}
	}
	data := func(name string, qci qos.QCI, rate qos.Rate, devices int) *actor {
		a := &actor{name: name, rate: rate, size: dataSize}
		for range devices {
			bearer := n.NewUE(0)
			bearer.QCI = qci
			a.bearers = append(a.bearers, bearer)
		}
		return a
	}
	voice := &actor{name: "Push-to-talk", rate: voiceRate, size: voiceSize}
	for range radios {
		voice.bearers = append(voice.bearers, network.Guaranteed(n.NewUE(0), 65, voiceRate, 2*voiceRate))
	}
	return cast{
		voice:    voice,
		thermal:  video("Thermal video", 4*qos.Mbit, 5),
		drone:    video("Drone video", 8*qos.Mbit, 3),
		training: video("Training video", 10*qos.Mbit, 12),
		medic:    data("Medic's video", 9, 4*qos.Mbit, 1),
		maps:     data("Map downloads", 70, 10*qos.Mbit, 3),
		crowd:    data("Best effort", 9, 4300*qos.Kbit, phones),
	}
}
