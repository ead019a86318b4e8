// Package link is what engines and agents tell each other over NATS.
//
// Engines send documents down: a delta for each change, and the whole set to an agent that asks. Both
// sides know the set by its revision and its digest, so an agent notices whatever it has missed, and
// mends it by asking for the whole set. Agents send reports up until an engine has stored them.
// An emergency's documents also go on a subject of their own, as does a report of a link's capacity,
// so that they wait for no large delta.
// Agents need no access to JetStream: they only subscribe to firelane.down.> and publish to firelane.up.>.
package link

import (
	"encoding/json"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/wire"
)

const (
	toAgents       = "firelane.down.v1.all"
	toAgentsUrgent = "firelane.down.v1.ahead"
	toAgent        = "firelane.down.v1.inbox."
	toEngine       = "firelane.up.v1.inbox."

	presenceSubject = "firelane.up.v1.presence"
	syncSubject     = "firelane.up.v1.sync"
	reportSubject   = "firelane.up.v1.report"
	anyOneEngine    = "engines"

	beaconInterval = time.Second
	// An agent or an engine that has been silent for this long is taken to be away.
	silence = 3500 * time.Millisecond
)

// Document is one entry of the set that agents follow. The zero value deletes one.
type Document struct {
	Treatment json.RawMessage `json:"t,omitempty"`
	// Account is set for a device. Its agent returns it with the device's bytes, so that they are
	// credited to those who had the device when they passed.
	Account string `json:"a,omitempty"`
}

// position names a set of documents.
type position struct {
	Revision uint64 `json:"revision"`
	Digest   uint64 `json:"digest"`
}

// broadcast says where an engine stands. With Changed it is a delta, and with Question it asks for answers.
type broadcast struct {
	Engine string `json:"engine"`
	position
	Before   uint64              `json:"before,omitempty"` // the digest that Changed applies to
	Changed  map[string]Document `json:"changed,omitempty"`
	Question *Question           `json:"question,omitempty"`
	ReplyTo  string              `json:"reply_to,omitempty"`
}

// Urgent is the treatments of some devices at a revision, sent past whatever agents are busy with.
type Urgent struct {
	Revision   uint64                     `json:"revision"`
	Treatments map[string]json.RawMessage `json:"treatments"`
}

// urgentMessage is an [Urgent] with the question how many bearers of the IMSIs are raised.
type urgentMessage struct {
	Urgent
	IMSIs   []string `json:"imsis,omitempty"`
	ReplyTo string   `json:"reply_to"`
	// With Capacity, the message is only that. An agent of an earlier release answers as if it were empty.
	Capacity *CapacityReport `json:"capacity,omitempty"`
}

type wholeSet struct {
	position
	Documents map[string]Document `json:"documents"`
}

func (b broadcast) documents() map[string]Document { return b.Changed }
func (w wholeSet) documents() map[string]Document  { return w.Documents }

func (b broadcast) with(documents map[string]Document) any {
	b.Changed = documents
	return b
}

func (w wholeSet) with(documents map[string]Document) any {
	w.Documents = documents
	return w
}

// Topic is what a [Question] is about.
type Topic string

// The topics. Any answer also says that the agent enforces all that the engine had when it asked.
const (
	Raised    Topic = "raised" // how many bearers of the IMSIs an emergency or a peril is raising
	Bearers   Topic = "bearers"
	Sites     Topic = "sites"
	Admission Topic = "admission"
	Flush     Topic = "flush" // report the bytes counted so far
)

// Question is put to every agent.
type Question struct {
	Topic Topic    `json:"topic"`
	IMSIs []string `json:"imsis,omitempty"`
	Site  string   `json:"site,omitempty"`
}

// Answer is one agent's.
type Answer struct {
	Agent     Identity              `json:"agent"`
	Error     string                `json:"error,omitempty"`
	Raised    map[string]int        `json:"raised,omitempty"`
	Bearers   []wire.Bearer         `json:"bearers,omitempty"`
	Sites     []wire.Site           `json:"sites,omitempty"`
	Admission []wire.AdmissionEvent `json:"admission,omitempty"`
	Capacity  *CapacityAnswer       `json:"capacity,omitempty"`
}

// Identity tells agents apart. ID outlasts a restart.
type Identity struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

type presence struct {
	Agent Identity `json:"agent"`
	position
	Problem string `json:"problem,omitempty"`
	Leaving bool   `json:"leaving,omitempty"`
}

// Report is what an agent has seen since its last one. Run and Number let an engine store it only once.
type Report struct {
	Agent     Identity              `json:"agent"`
	Run       string                `json:"run"`
	Number    uint64                `json:"number"`
	Usage     []Usage               `json:"usage,omitempty"`
	Admission []wire.AdmissionEvent `json:"admission,omitempty"`
}

// Usage is some more of one device's traffic.
type Usage struct {
	UsageKey
	api.Counts
}

// UsageKey is what traffic is added up by. Day is in UTC, and QCI is the bearer's after policy.
type UsageKey struct {
	Day     string  `json:"day"`
	IMSI    string  `json:"imsi"`
	Account string  `json:"account"`
	QCI     qos.QCI `json:"qci"`
}
