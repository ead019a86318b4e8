package link

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"pgregory.net/rapid"

	"github.com/firelane-lte/firelane/control/internal/engine/store"
	"github.com/firelane-lte/firelane/control/internal/policy"
	"github.com/firelane-lte/firelane/internal/wire"
)

// notebook is an agent with no bearers, which only remembers its documents.
type notebook struct {
	Enforcer
	mu        sync.Mutex
	documents map[string]string
	// busy, if set, is called before a shared document is taken.
	busy func()
}

func (n *notebook) Set(documents map[string][]byte, replaceAll bool) error {
	if documents["shared"] != nil && n.busy != nil {
		n.busy()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if replaceAll {
		n.documents = map[string]string{}
	}
	for key, document := range documents {
		if n.documents[key] = string(document); document == nil {
			delete(n.documents, key)
		}
	}
	return nil
}

func (n *notebook) Document(key string) []byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	if document, held := n.documents[key]; held {
		return []byte(document)
	}
	return nil
}

func (*notebook) IsDevice(key string) bool { return policy.IsDeviceKey(key) }

func (*notebook) Raised([]string) map[string]int { return nil }

func (*notebook) Bearers(string, string) iter.Seq[wire.Bearer] {
	return func(func(wire.Bearer) bool) {}
}

type upToDate struct{ Backend }

func (upToDate) CatchUp(context.Context) error { return nil }

// followed returns a hub that the agent follows as "a".
func followed(t *testing.T, agent *notebook) *Hub {
	log := slog.New(slog.DiscardHandler)
	opened, err := store.Open(t.Context(), store.Options{Dir: t.TempDir(), Logger: log})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(opened.Close)
	hub := NewHub(opened.Conn(), log)
	if err := hub.Listen(t.Context(), upToDate{}); err != nil {
		t.Fatal(err)
	}
	var following sync.WaitGroup
	t.Cleanup(following.Wait)
	following.Go(func() { _ = NewFollower(Identity{ID: "a"}, agent, log).Follow(t.Context(), opened.Conn()) })
	for limit := time.Now().Add(time.Minute); len(hub.Agents()) == 0; time.Sleep(time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatal("the agent was never heard")
		}
	}
	return hub
}

func TestAnEmergencyPassesWhatTheAgentIsBusyWith(t *testing.T) {
	began, release := make(chan struct{}), make(chan struct{})
	agent := &notebook{busy: func() { close(began); <-release }}
	hub := followed(t, agent)
	hub.Update(1, map[string]Document{"shared": {Treatment: []byte("1")}, "1": {Treatment: []byte("1")}})
	<-began
	hub.Update(2, map[string]Document{"1": {Treatment: []byte("2")}})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	answers, _ := hub.SendUrgent(ctx, Urgent{2, map[string]json.RawMessage{"1": []byte("2")}}, nil, time.Minute, "a")
	if len(answers) != 1 || answers[0].Error != "" || string(agent.Document("1")) != "2" {
		t.Errorf("it answered %v, and has %q", answers, agent.Document("1"))
	}
	for seen := hub.Agents()[0].LastSeen; hub.Agents()[0].LastSeen.Equal(seen); time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Error("a busy agent is not heard from")
			break
		}
	}
	close(release)
}

// Whatever deltas are lost, an agent that has answered has exactly the engine's documents.
func TestAnAnswerMeansTheAgentIsInStep(t *testing.T) {
	agent := &notebook{}
	hub, ctx := followed(t, agent), t.Context()

	revision, want := uint64(0), map[string]string{}
	update := func(key, text string, lost bool) {
		var document Document
		if delete(want, key); text != "" {
			document.Treatment, want[key] = fmt.Appendf(nil, "%q", text), fmt.Sprintf("%q", text)
		}
		revision++
		hub.mu.Lock()
		hub.serving = !lost
		hub.mu.Unlock()
		hub.Update(revision, map[string]Document{key: document})
	}
	check := func(t rapid.TB) {
		answers, _ := hub.Ask(ctx, Question{Topic: Raised}, time.Minute, "a")
		agent.mu.Lock()
		defer agent.mu.Unlock()
		if len(answers) != 1 || answers[0].Error != "" || !maps.Equal(agent.documents, want) {
			t.Fatalf("it answered %v, and has %.200s", answers, fmt.Sprint(agent.documents))
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		for range rapid.IntRange(1, 5).Draw(t, "changes") {
			update(rapid.SampledFrom([]string{"1", "2", "3"}).Draw(t, "key"), rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "text"), rapid.Bool().Draw(t, "lost"))
		}
		check(t)
	})

	// Requests are served in order, so this one has been by the time that the next change is checked.
	elsewhere, _ := hub.conn.SubscribeSync("elsewhere")
	_ = hub.conn.PublishRequest(syncSubject, elsewhere.Subject, nil)
	update("1", "c", true)
	check(t)
	if answers, _, _ := elsewhere.Pending(); answers > 0 {
		t.Error("the engine answered on a subject that is no agent's")
	}

	for _, lost := range []bool{false, true} {
		var large strings.Builder
		for large.Len() < 4*partSize {
			large.WriteString(rand.Text())
		}
		update("large", large.String(), lost)
		check(t)
	}
}

func FuzzAssembler(f *testing.F) {
	f.Add([]byte(`{"revision": 1}`), "", "", "")
	f.Add([]byte("\x1f\x8b"), "id", "0", "1")
	f.Add([]byte(`{}`), "id", "1", "2")
	f.Fuzz(func(t *testing.T, data []byte, id, part, parts string) {
		unfinished := assembler{}
		whole, err := unfinished.add(&nats.Msg{Data: data, Header: nats.Header{idHeader: {id}, partHeader: {part}, partsHeader: {parts}}}, &broadcast{})
		if whole && (err != nil || len(unfinished) > 0) {
			t.Errorf("whole, with the error %v and %d unfinished", err, len(unfinished))
		}
	})
}
