package qos

import "fmt"

// Lane is one of a site's queues. The lower number is served first.
type Lane uint8

// The lanes of every site.
const (
	LaneSignalling   Lane = iota + 1 // the network's signalling, QCI 69 and 5
	LaneVoice                        // guaranteed voice
	LaneGuaranteed                   // other guarantees
	LaneEmergency                    // non-GBR traffic of an emergency or a peril
	LaneCriticalData                 // QCI 70
	LanePreferred                    // QCI 6 and 7
	LanePremium                      // QCI 8
	LaneBestEffort                   // QCI 9, unknown tunnels, GBR bearers without their guarantee
)

// Lanes is how many lanes a site has.
const Lanes = int(LaneBestEffort)

var laneNames = [Lanes]string{
	"signalling", "voice", "guaranteed", "emergency", "critical-data", "preferred", "premium", "best-effort",
}

// Valid reports whether the lane exists.
func (l Lane) Valid() bool { return l >= LaneSignalling && l <= LaneBestEffort }

// Reserved reports whether the lane carries guarantees. Every other lane has a floor instead.
func (l Lane) Reserved() bool { return l == LaneVoice || l == LaneGuaranteed }

// Index is the lane's place in an array of [Lanes] elements.
func (l Lane) Index() int { return int(l) - 1 }

// String returns the lane's name.
func (l Lane) String() string {
	if !l.Valid() {
		return fmt.Sprintf("lane-%d", uint8(l))
	}
	return laneNames[l.Index()]
}
