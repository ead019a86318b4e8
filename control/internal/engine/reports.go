package engine

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/history"
	"github.com/firelane-lte/firelane/control/internal/engine/query"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/link"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const (
	// An export has no pages, so it has a limit of its own.
	maxExportRows = 100_000
	maxUsageRows  = 1_000_000
)

// Reports answers questions about the past.
type Reports struct {
	Engine *Engine

	// flushing guards the latest time that agents were asked for their counts.
	flushing      sync.Mutex
	began, rested time.Time
	warnings      []string
}

// Span picks a page of a period. Its tags name the query parameters.
type Span struct {
	Since time.Time `query:"since"`
	Until time.Time `query:"until"`
	query.Paging
}

// History lists who changed what, the newest first. An export has every page at once.
func (r *Reports) History(ctx context.Context, caller auth.Caller, filter history.EventFilter, span Span, export bool) (api.Page[api.Event], error) {
	if err := model.CheckEventTypes(filter.Types); err != nil {
		return api.Page[api.Event]{}, err
	}
	wanted := history.Search{Since: span.Since, Until: span.Until, NewestFirst: true}
	return search(ctx, r.Engine, wanted, span.Paging, export, func(event api.Event) (api.Event, bool) { return filter.Pick(caller, event) })
}

// Records is [Reports.History] for the usage records that were completed in a period.
func (r *Reports) Records(ctx context.Context, caller auth.Caller, filter history.RecordFilter, span Span, export bool) (api.Page[api.UsageRecord], error) {
	wanted := history.Search{Since: span.Since, Until: span.Until, NewestFirst: true, OnlyRecords: true}
	return search(ctx, r.Engine, wanted, span.Paging, export, func(event api.Event) (api.UsageRecord, bool) { return filter.Pick(caller, event) })
}

// search returns a page of the events that pick wants, or for an export all of them.
func search[T any](ctx context.Context, e *Engine, wanted history.Search, paging query.Paging, export bool, pick func(api.Event) (T, bool)) (api.Page[T], error) {
	page := api.Page[T]{Items: []T{}}
	if paging.After != "" {
		from, err := history.ParseCursor(paging.After)
		if err != nil {
			return page, model.Invalidf("after: %v", err)
		}
		wanted.From = &from
	}
	if export {
		paging.Limit = maxExportRows + 1
	}
	i, err := e.await(ctx)
	if err != nil {
		return page, err
	}
	for {
		next, err := history.Reader{Log: i.store, Last: i.replica.revision()}.Search(ctx, wanted, func(event api.Event) bool {
			if item, picked := pick(event); picked {
				page.Items = append(page.Items, item)
			}
			return len(page.Items) < paging.Limit
		})
		switch {
		case len(page.Items) > maxExportRows:
			return page, model.Invalidf("there are more than %d rows: ask for a shorter period", maxExportRows)
		case err != nil || next == nil:
			return page, err
		case !export:
			page.Next = next.String()
			return page, nil
		}
		wanted.From = next
	}
}

// flush has agents report what they have counted since their last report. Callers share a flush, and
// agents rest between two, so that no number of readers keeps them busy.
func (r *Reports) flush(ctx context.Context) (warnings []string) {
	asked := time.Now()
	r.flushing.Lock()
	defer r.flushing.Unlock()
	if r.began.Before(asked) {
		time.Sleep(time.Until(r.rested))
		r.began = time.Now()
		_, r.warnings = withWarnings(r.Engine.Ask(context.WithoutCancel(ctx), link.Question{Topic: link.Flush}, listTimeout))
		r.rested = time.Now().Add(min(3*time.Since(r.began), 2*time.Second))
	}
	r.Engine.Refresh(ctx) // another engine may have taken the reports
	return r.warnings
}

// UsageFilter picks rows of traffic. Its tags name the query parameters.
type UsageFilter struct {
	Since  time.Time `query:"since" timeFormat:"2006-01-02" doc:"The first day, in UTC. If absent, 30 days ago"`
	Until  time.Time `query:"until" timeFormat:"2006-01-02" doc:"The last day"`
	Agency string    `query:"agency"`
	User   string    `query:"user_id"`
	Daily  bool      `query:"daily" doc:"A row for each day, instead of their sum"`
}

// Traffic lists bytes for each user, device and QCI, up to the moment.
func (r *Reports) Traffic(ctx context.Context, caller auth.Caller, filter UsageFilter) (found api.Traffic, err error) {
	since, until := filter.Since, filter.Until.Format(time.DateOnly)
	if since.IsZero() {
		since = time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, -30)
	}
	found.Warnings = r.flush(ctx)
	found.Items, err = r.usage(ctx, since, !filter.Daily, func(row api.UsageRow) bool {
		return caller.Covers(row.Agency) && (filter.Agency == "" || filter.Agency == row.Agency) &&
			(filter.User == "" || filter.User == row.User) && (filter.Until.IsZero() || row.Day <= until)
	})
	return found, err
}

// usage returns the rows that are wanted, of the days since one, in order. With total it adds the days together.
func (r *Reports) usage(ctx context.Context, since time.Time, total bool, wanted func(api.UsageRow) bool) ([]api.UsageRow, error) {
	i, err := r.Engine.await(ctx)
	if err != nil {
		return nil, err
	}
	found, firstDay := state.UsageSums{}, since.Format(time.DateOnly)
	add := func(row api.UsageRow) bool {
		if row.Day >= firstDay && wanted(row) {
			if total {
				row.Day = ""
			}
			found.Add(row)
		}
		return len(found) <= maxUsageRows
	}
	filed := history.Reader{Log: i.store}
	i.replica.peek(func(s *state.State) {
		filed.Last = s.Revision
		for _, row := range s.DailyUsage.All() {
			add(*row)
		}
	})
	if err := filed.Usage(ctx, since, add); err != nil {
		return nil, err
	} else if len(found) > maxUsageRows {
		return nil, fmt.Errorf("%w request: it has more than %d rows, so ask for fewer days, or for one agency or user", model.ErrInvalid, maxUsageRows)
	}
	return found.Rows(), nil
}

// AfterAction returns all that is known of an incident.
func (r *Reports) AfterAction(ctx context.Context, caller auth.Caller, id string) (api.AfterAction, error) {
	report := api.AfterAction{Generated: time.Now().UTC(), Participants: []api.Participant{}, Records: []api.UsageRecord{}, Timeline: []api.Event{}}
	incident := func(s *state.State) (*api.Incident, error) {
		found, err := auth.Find[*model.Incident](s.Records, caller, id)
		return (*api.Incident)(found), err
	}
	if _, err := Read(ctx, r.Engine, incident); err != nil {
		return report, err
	}
	report.Warnings = r.flush(ctx)
	var lasting []api.UsageRecord
	at, err := Read(ctx, r.Engine, func(s *state.State) (_ uint64, err error) {
		usage := state.UsageSums{}
		for _, row := range s.IncidentUsage.All() {
			if row.Incident == id && caller.Covers(row.Agency) {
				usage.Add(*row)
			}
		}
		report.Usage = usage.Rows()
		for _, episode := range s.EpisodesInOrder() {
			if record := episode.UsageRecord; caller.Covers(record.Agency) && slices.Contains(record.Incidents, id) {
				record.Seconds = report.Generated.Sub(record.Started).Round(time.Millisecond).Seconds()
				lasting = append(lasting, record)
			}
		}
		report.Incident, err = incident(s)
		return s.Revision, err
	})
	if err != nil {
		return report, err
	}
	filter := history.EventFilter{Incident: id}
	timeline, err := search(ctx, r.Engine, history.Search{Since: report.Incident.Opened}, query.Paging{}, true, func(event api.Event) (api.Event, bool) {
		if place, _ := history.ParseCursor(event.ID); place.Revision > at {
			return event, false // or a record could be here both as lasting and as complete
		}
		return filter.Pick(caller, event)
	})
	history.AddTimeline(&report, timeline.Items)
	report.Records = append(report.Records, lasting...)
	slices.SortStableFunc(report.Records, func(a, b api.UsageRecord) int { return a.Started.Compare(b.Started) })
	return report, err
}
