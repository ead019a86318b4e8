package history

import (
	"slices"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
)

// EventFilter narrows the stream or the history. Its tags name the query parameters.
type EventFilter struct {
	Types    []string `query:"type" maxItems:"64" doc:"Types of event, or their first words, with commas between"`
	Agency   string   `query:"agency"`
	User     string   `query:"user_id"`
	Incident string   `query:"incident"`
}

// Pick returns what the caller may see of an event that the filter wants.
func (f *EventFilter) Pick(caller auth.Caller, event api.Event) (api.Event, bool) {
	if !event.HasType(f.Types) || f.Agency != "" && f.Agency != event.Agency || f.Incident != "" && !slices.Contains(event.Incidents, f.Incident) ||
		f.User != "" && (!slices.Contains(event.Users, f.User) || !caller.MayFilterBy(f.User)) {
		return event, false
	}
	return caller.Redact(event)
}

// RecordFilter narrows a list of usage records.
type RecordFilter struct {
	Kind     string `query:"kind" enum:"emergency,peril,uplift,preemption"`
	Agency   string `query:"agency"`
	User     string `query:"user_id"`
	Incident string `query:"incident"`
}

// Pick returns the usage record that an event completes, if the filter wants it and the caller may see it.
func (f *RecordFilter) Pick(caller auth.Caller, event api.Event) (api.UsageRecord, bool) {
	record := event.Record
	if record == nil || !caller.Covers(record.Agency) {
		return api.UsageRecord{}, false
	}
	return *record, (f.Kind == "" || f.Kind == record.Kind) && (f.Agency == "" || f.Agency == record.Agency) &&
		(f.User == "" || slices.Contains(record.Users, f.User)) && (f.Incident == "" || slices.Contains(record.Incidents, f.Incident))
}
