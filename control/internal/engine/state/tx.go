package state

import (
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Tx collects one transaction. Its State is as it was before the transaction, whatever has been put since.
type Tx struct {
	*State
	Now time.Time
	By  api.Author

	Edits []Edit
	// Events and FiledUsage go to the history.
	Events     []api.Event
	FiledUsage []api.UsageRow
}

// EngineItself is the author of what the engine does unasked.
var EngineItself = api.Author{Name: "engine"}

// Put adds or replaces a record, and checks nothing.
func (tx *Tx) Put(record model.Record) {
	tx.Edits = append(tx.Edits, Edit{string(record.Kind()), record.Key(), record})
}

// Delete removes a record, and checks nothing.
func (tx *Tx) Delete(kind model.Kind, key string) {
	tx.Edits = append(tx.Edits, Edit{string(kind), key, nil})
}

// Note adds an event to the history.
func (tx *Tx) Note(event api.Event) {
	if event.Time.IsZero() {
		event.Time = tx.Now
	}
	event.By = tx.By
	tx.Events = append(tx.Events, event)
}
