package api_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/internal/client"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// startEngine runs an engine in this process, and returns its URL and a network administrator's token.
func startEngine() (url, token string, stop func()) {
	dir, err := os.MkdirTemp("", "firelane")
	must(err)
	file := filepath.Join(dir, "firelane.yaml")
	must(os.WriteFile(file, []byte("state_dir: state\nlisten: 127.0.0.1:0\n"), 0o600))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		must(control.Run(ctx, control.Options{ConfigFile: file, Engine: true, Log: slog.New(slog.DiscardHandler)}))
	})

	socket := client.New(filepath.Join(dir, "state"))
	var status api.Status
	for limit := time.Now().Add(time.Minute); !status.Ready && time.Now().Before(limit); time.Sleep(10 * time.Millisecond) {
		_ = socket.Get(ctx, "/v1/status", &status) // the socket may not be there yet
	}
	for _, component := range status.Components {
		if component.Name == "listen" {
			url = component.Detail
		}
	}
	var made api.Outcome[api.NewToken]
	must(socket.Do(ctx, http.MethodPost, "/v1/tokens", api.TokenRequest{Name: "Example dispatch", Role: api.RoleNetworkAdmin}, &made))
	return url, made.Result.Secret, func() {
		cancel()
		running.Wait()
		os.RemoveAll(dir)
	}
}

func TestTheClientWorksAnIncidentAndResumesItsStream(t *testing.T) {
	address, token, stop := startEngine()
	defer stop()
	ctx, c := t.Context(), api.NewClient(address+"/", token)
	const user, incident = "a/b?c#d %", "../7"
	must(c.Do(ctx, http.MethodPost, "/v1/roster", strings.NewReader("user_id,imsi\n"+user+",001010000000001\nb,001010000000002\n"), nil))
	opened, err := c.OpenIncident(ctx, api.IncidentRequest{ID: incident, Severity: 2, Assignments: []api.Assignment{{User: user}}})
	must(err)
	_, err = c.StartPeril(ctx, user, api.PerilRequest{Applications: []string{string(api.Video)}})
	must(err)
	_, err = c.ClearPeril(ctx, user)
	must(err)
	if cleared, err := c.ClearEmergency(ctx, user); err != nil || cleared.Changed {
		t.Errorf("clearing no emergency gave %+v, %v", cleared, err)
	}
	_, err = c.CloseIncident(ctx, opened.Result.ID)
	must(err)

	var users []string
	for found, err := range api.List[api.UserView](ctx, c, "/v1/users", url.Values{"limit": {"1"}}) {
		must(err)
		users = append(users, found.ID)
	}
	if !slices.Equal(users, []string{user, "b"}) {
		t.Errorf("the pages hold %q", users)
	}

	var types []string
	var last api.Event
	for event, err := range c.Events(ctx, url.Values{"after": {fmt.Sprint(opened.Revision)}}) {
		if err != nil {
			if cut, ok := errors.AsType[*api.CutOffError](err); !ok || cut.After != last.ID {
				t.Errorf("after %s the stream ended with %v", last.ID, err)
			}
		} else if last, types = event, append(types, event.Type); event.Type == "incident.closed" {
			stop()
		}
	}
	if got := fmt.Sprint(types); got != "[peril.started peril.cleared incident.closed]" {
		t.Errorf("the stream had %s", got)
	}
}
