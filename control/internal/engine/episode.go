package engine

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/dataplane/qos"
)

// UsageRecord is one use of raised priority, or one loss of a guarantee.
type UsageRecord struct {
	Kind      string    `json:"kind" enum:"emergency,peril,uplift,preemption"`
	Subject   string    `json:"subject" doc:"The user's ID, or the uplift's"`
	Agency    string    `json:"agency,omitempty"`
	Users     []string  `json:"users,omitempty"`
	Started   time.Time `json:"started"`
	Ended     time.Time `json:"ended,omitzero" required:"false" doc:"Absent while it lasts. A pre-emption is a moment"`
	Seconds   float64   `json:"seconds"`
	StartedBy string    `json:"started_by,omitempty"`
	EndedBy   string    `json:"ended_by,omitempty"`
	Reason    string    `json:"reason,omitempty"`

	Applications []string `json:"applications,omitempty" doc:"Those that were raised; absent for all"`
	IMSIs        []string `json:"imsis,omitempty"`
	Groups       []string `json:"groups,omitempty"`
	Incidents    []string `json:"incidents,omitempty"`

	Site     string  `json:"site,omitempty" doc:"Where a bearer was pre-empted"`
	QCI      qos.QCI `json:"qci,omitempty"`
	ARPLevel uint8   `json:"arp_level,omitempty"`
}

// Episode is an emergency, a peril or an uplift that has not ended.
type Episode struct {
	UsageRecord
	Until time.Time `json:"until,omitzero" required:"false" doc:"When it ends by itself"`
}

func episodeKey(kind policy.Kind, subject string) string { return string(kind) + "/" + subject }

// Episode returns the emergency or peril of a user, or an uplift by its ID, or nil.
func (s *State) Episode(kind policy.Kind, subject string) *Episode {
	return s.episodes.Get(episodeKey(kind, subject))
}

// Episodes returns all that have not ended, the oldest first.
func (s *State) Episodes() []*Episode {
	var all []*Episode
	for _, episode := range s.episodes.All() {
		all = append(all, episode)
	}
	slices.SortFunc(all, func(a, b *Episode) int {
		return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Subject, b.Subject))
	})
	return all
}

// Begin stores an emergency, a peril or an uplift, and opens its usage record. It takes Agency, Users,
// Applications, Reason and Until from the episode. For one that has begun already, it changes those.
func (tx *Tx) Begin(record policy.Record, episode Episode) Episode {
	episode.Kind, episode.Subject = string(record.Kind()), record.Key()
	episode.Started, episode.StartedBy = tx.Now, tx.By.Name
	episode.Incidents = tx.IncidentsOf(episode.Users)
	if record.Kind() != policy.KindUplift {
		episode.IMSIs = policy.Get[*policy.User](tx.Model, record.Key()).IMSIs()
		for _, group := range policy.Naming[*policy.Group](tx.Model, policy.KindUser, record.Key()) {
			episode.Groups = append(episode.Groups, group.ID)
		}
	}
	verb := "started"
	if earlier := tx.Episode(record.Kind(), record.Key()); earlier != nil {
		verb, episode.Started, episode.StartedBy = "changed", earlier.Started, earlier.StartedBy
		episode.Incidents = union(earlier.Incidents, episode.Incidents)
	}
	tx.Put(record)
	tx.episodes.Put(tx, episodeKey(record.Kind(), record.Key()), episode)
	event := episode.event(verb)
	event.After = JSON(episode)
	tx.Note(event)
	return episode
}

// End deletes what Begin stored, and completes its usage record.
func (tx *Tx) End(episode *Episode) UsageRecord {
	record, verb := episode.UsageRecord, "cleared"
	record.Ended, record.EndedBy = tx.Now, tx.By.Name
	if episode.expired(tx.Now) {
		record.Ended, record.EndedBy, verb = episode.Until, itself.Name, "expired"
	}
	record.Seconds = max(0, record.Ended.Sub(record.Started).Seconds())
	kind := policy.Kind(episode.Kind)
	tx.Delete(kind, episode.Subject)
	tx.episodes.Delete(tx, episodeKey(kind, episode.Subject))
	event := episode.event(verb)
	event.Record = &record
	tx.Note(event)
	return record
}

func (e *Episode) expired(now time.Time) bool { return !e.Until.IsZero() && !now.Before(e.Until) }

func (e *Episode) event(verb string) Event {
	summary := fmt.Sprintf("%s of %s %s", e.Kind, e.Subject, verb)
	if e.Kind == string(policy.KindUplift) {
		summary = fmt.Sprintf("uplift of %s %s", Plural(len(e.Users), "user"), verb)
	}
	return Event{Type: e.Kind + "." + verb, Agency: e.Agency, Subject: e.Subject, Summary: summary, Users: e.Users, Incidents: e.Incidents}
}

// Involve adds an incident to the usage records that some users have open.
func (tx *Tx) Involve(incident string, users []string) {
	involved := Set(users)
	for key, episode := range tx.episodes.All() {
		if !slices.Contains(episode.Incidents, incident) && slices.ContainsFunc(episode.Users, func(user string) bool { return involved[user] }) {
			changed := *episode
			changed.Incidents = union(episode.Incidents, []string{incident})
			tx.episodes.Put(tx, key, changed)
		}
	}
}

// IncidentsOf returns the open incidents to which any of the users is assigned.
func (s *State) IncidentsOf(users []string) (incidents []string) {
	for _, user := range users {
		for _, incident := range policy.Naming[*policy.Incident](s.Model, policy.KindUser, user) {
			incidents = append(incidents, incident.ID)
		}
	}
	return union(incidents, nil)
}

func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// Set returns the texts as a set.
func Set(texts []string) map[string]bool {
	set := make(map[string]bool, len(texts))
	for _, text := range texts {
		set[text] = true
	}
	return set
}

// Plural returns "1 user" or "2 users".
func Plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", count, noun)
}
