package state

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/model"
)

// Episode is an emergency, a peril or an uplift that has not ended.
type Episode struct {
	api.UsageRecord
	Until time.Time `json:"until,omitzero" required:"false" doc:"When it ends by itself"`
}

func episodeKey(kind model.Kind, subject string) string { return string(kind) + "/" + subject }

// Episode returns the emergency or peril of a user, or an uplift by its ID, or nil.
func (s *State) Episode(kind model.Kind, subject string) *Episode {
	return s.Episodes.Get(episodeKey(kind, subject))
}

// EpisodesInOrder returns all that have not ended, the oldest first.
func (s *State) EpisodesInOrder() []*Episode {
	var all []*Episode
	for _, episode := range s.Episodes.All() {
		all = append(all, episode)
	}
	slices.SortFunc(all, func(a, b *Episode) int {
		return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Subject, b.Subject))
	})
	return all
}

// Begin stores an emergency, a peril or an uplift, and opens its usage record. It takes Agency, Users,
// Applications, Reason and Until from the episode. For one that has begun already, it changes those.
func (tx *Tx) Begin(record model.Record, episode Episode) Episode {
	episode.Kind, episode.Subject = string(record.Kind()), record.Key()
	episode.Started, episode.StartedBy = tx.Now, tx.By.Name
	episode.Incidents = tx.Records.IncidentsOf(episode.Users)
	if record.Kind() != model.KindUplift {
		episode.IMSIs = model.Get[*model.User](tx.Records, record.Key()).IMSIs()
		for _, group := range model.Naming[*model.Group](tx.Records, model.KindUser, record.Key()) {
			episode.Groups = append(episode.Groups, group.ID)
		}
	}
	verb := "started"
	if earlier := tx.Episode(record.Kind(), record.Key()); earlier != nil {
		verb, episode.Started, episode.StartedBy = "changed", earlier.Started, earlier.StartedBy
		episode.Incidents = model.Sorted(slices.Concat(earlier.Incidents, episode.Incidents))
	}
	tx.Put(record)
	tx.Episodes.Put(tx, episodeKey(record.Kind(), record.Key()), episode)
	event := episode.event(verb)
	event.After = model.JSON(episode)
	tx.Note(event)
	return episode
}

// End deletes what Begin stored, and completes its usage record.
func (tx *Tx) End(episode *Episode) api.UsageRecord {
	record, verb := episode.UsageRecord, "cleared"
	record.Ended, record.EndedBy = tx.Now, tx.By.Name
	if episode.Expired(tx.Now) {
		record.Ended, record.EndedBy, verb = episode.Until, EngineItself.Name, "expired"
	}
	record.Seconds = max(0, record.Ended.Sub(record.Started).Seconds())
	kind := model.Kind(episode.Kind)
	tx.Delete(kind, episode.Subject)
	tx.Episodes.Delete(tx, episodeKey(kind, episode.Subject))
	event := episode.event(verb)
	event.Record = &record
	tx.Note(event)
	return record
}

// Expired reports whether the episode has run out of time.
func (e *Episode) Expired(now time.Time) bool { return !e.Until.IsZero() && !now.Before(e.Until) }

func (e *Episode) event(verb string) api.Event {
	summary := fmt.Sprintf("%s of %s %s", e.Kind, e.Subject, verb)
	if e.Kind == string(model.KindUplift) {
		summary = fmt.Sprintf("uplift of %s %s", model.Plural(len(e.Users), "user"), verb)
	}
	return api.Event{Type: e.Kind + "." + verb, Agency: e.Agency, Subject: e.Subject, Summary: summary, Users: e.Users, Incidents: e.Incidents}
}

// Involve adds an incident to the usage records that some users have open.
func (tx *Tx) Involve(incident string, users []string) {
	involved := model.Set(users)
	for key, episode := range tx.Episodes.All() {
		if !slices.Contains(episode.Incidents, incident) && slices.ContainsFunc(episode.Users, func(user string) bool { return involved[user] }) {
			changed := *episode
			changed.Incidents = model.Sorted(slices.Concat(episode.Incidents, []string{incident}))
			tx.Episodes.Put(tx, key, changed)
		}
	}
}

// AlarmOf returns a user's emergency or peril as the API shows it. The episode is nil if there is none.
func AlarmOf(user *model.User, episode *Episode) api.Alarm {
	alarm := api.Alarm{User: user.ID, Agency: user.Agency, Alias: user.Alias, Active: episode != nil, IMSIs: user.IMSIs()}
	if episode != nil {
		alarm.Started, alarm.By, alarm.Until, alarm.Applications = episode.Started, episode.StartedBy, episode.Until, episode.Applications
	}
	return alarm
}
