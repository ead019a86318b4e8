package engine

import (
	"maps"
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/webhook"
	"github.com/firelane-lte/firelane/control/internal/link"
)

// publisher passes what a replica has applied on to agents, watchers, streams and webhooks.
type publisher struct {
	hub      *link.Hub
	feed     *history.Feed
	webhooks *webhook.Sender
	// notify tells the engine's watchers of some documents.
	notify func(keys []string)
}

func (p *publisher) restored(revision uint64, documents map[string]link.Document) {
	for _, key := range p.hub.Keys() {
		if _, stays := documents[key]; !stays {
			documents[key] = link.Document{}
		}
	}
	p.documentsChanged(revision, documents)
	p.feed.Restart(revision)
	p.webhooks.Reload()
}

func (p *publisher) documentsChanged(revision uint64, documents map[string]link.Document) {
	p.hub.Update(revision, documents)
	p.notify(slices.Collect(maps.Keys(documents)))
}

func (p *publisher) alarmChanged(keys []string) { p.notify(keys) }

func (p *publisher) eventsAdded(revision uint64, events []api.Event) { p.feed.Add(revision, events) }

func (p *publisher) webhooksChanged() { p.webhooks.Reload() }
