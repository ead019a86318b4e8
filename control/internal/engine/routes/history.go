package routes

import (
	"context"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/engine"
)

// A CSV file has no pages, so it has a limit of its own.
const maxExportRows = 100_000

// Period bounds a search in time.
type Period struct {
	Since time.Time `query:"since"`
	Until time.Time `query:"until"`
}

type historyInput struct {
	EventFilter
	Period
	Paging
	Format
}

type recordsInput struct {
	Kind     string `query:"kind" enum:"emergency,peril,uplift,preemption"`
	Agency   string `query:"agency"`
	User     string `query:"user_id"`
	Incident string `query:"incident"`
	Period
	Paging
	Format
}

// History is a page of events.
type History Page[engine.Event]

// UsageRecords is a page of usage records.
type UsageRecords Page[engine.UsageRecord]

func (r *Routes) routeHistory() {
	export(r, route("list-history", "GET /history", "List who changed what, the newest first", supervisors), "history", r.history)
	export(r, route("list-records", "GET /records", "List the usage records that were completed in a period, the newest first", supervisors), "records", r.records)
}

// search returns a page of the events that pick wants, or for CSV all of them.
func search[T any](ctx context.Context, e *engine.Engine, query engine.Search, paging Paging, whole bool, pick func(engine.Event) (T, bool)) (Page[T], error) {
	page := Page[T]{Items: []T{}}
	if paging.After != "" {
		from, err := engine.ParseCursor(paging.After)
		if err != nil {
			return page, invalid("after: %v", err)
		}
		query.From = &from
	}
	if whole {
		paging.Limit = maxExportRows + 1
	}
	for {
		next, err := e.Search(ctx, query, func(event engine.Event) bool {
			if item, wanted := pick(event); wanted {
				page.Items = append(page.Items, item)
			}
			return len(page.Items) < paging.Limit
		})
		switch {
		case len(page.Items) > maxExportRows:
			return page, invalid("there are more than %d rows: ask for a shorter period", maxExportRows)
		case err != nil || next == nil:
			return page, err
		case !whole:
			page.Next = next.String()
			return page, nil
		}
		query.From = next
	}
}

func (r *Routes) history(ctx context.Context, caller engine.Caller, in *historyInput) (History, error) {
	if err := checkTypes(in.Types); err != nil {
		return History{}, err
	}
	query := engine.Search{Since: in.Since, Until: in.Until, NewestFirst: true}
	page, err := search(ctx, r.engine, query, in.Paging, in.wantsCSV(), func(event engine.Event) (engine.Event, bool) { return in.pick(caller, event) })
	return History(page), err
}

func (r *Routes) records(ctx context.Context, caller engine.Caller, in *recordsInput) (UsageRecords, error) {
	query := engine.Search{Since: in.Since, Until: in.Until, NewestFirst: true, OnlyRecords: true}
	page, err := search(ctx, r.engine, query, in.Paging, in.wantsCSV(), func(event engine.Event) (engine.UsageRecord, bool) {
		record := event.Record
		if record == nil || !caller.Covers(record.Agency) {
			return engine.UsageRecord{}, false
		}
		return *record, (in.Kind == "" || in.Kind == record.Kind) && (in.Agency == "" || in.Agency == record.Agency) &&
			(in.User == "" || slices.Contains(record.Users, in.User)) && (in.Incident == "" || slices.Contains(record.Incidents, in.Incident))
	})
	return UsageRecords(page), err
}

func (h History) rows() [][]any {
	rows := [][]any{{"id", "time", "type", "agency", "subject", "by", "by_role", "summary", "users", "incidents", "before", "after"}}
	for _, e := range h.Items {
		rows = append(rows, []any{e.ID, e.Time, e.Type, e.Agency, e.Subject, e.By.Name, e.By.Role, e.Summary, e.Users, e.Incidents, string(e.Before), string(e.After)})
	}
	return rows
}

func (u UsageRecords) rows() [][]any {
	rows := [][]any{{
		"kind", "subject", "agency", "users", "started", "ended", "seconds", "started_by", "ended_by", "reason",
		"applications", "imsis", "groups", "incidents", "site", "qci", "arp_level",
	}}
	for _, r := range u.Items {
		rows = append(rows, []any{
			r.Kind, r.Subject, r.Agency, r.Users, r.Started, r.Ended, r.Seconds, r.StartedBy, r.EndedBy, r.Reason,
			r.Applications, r.IMSIs, r.Groups, r.Incidents, r.Site, unlessZero(r.QCI), unlessZero(r.ARPLevel),
		})
	}
	return rows
}
