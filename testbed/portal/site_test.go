// Package portal tests the portal in Chromium, against the real binary with real traffic.
package portal

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/firelane-lte/firelane/dataplane/qos"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/testbed/internal/network"
)

const (
	listen = "127.0.0.1:8420"
	// stranger is in every name of the other agency.
	stranger = "Stranger"
)

// site is Firelane on a gateway with two agencies, and a medic's device that is receiving video.
type site struct {
	t       *testing.T
	network *network.Network
	agent   *lab.Agent
	medic   qos.Bearer
	url     string

	// While loseAnswers is set, a change is made but the browser is not told.
	loseAnswers atomic.Bool
	mu          sync.Mutex
	requests    []string
	tokens      []string
}

func newSite(t *testing.T) *site {
	lab.NeedKernel(t)
	n, err := network.New(network.Options{Sites: 1})
	lab.Must(t, err)
	t.Cleanup(n.Close)
	s := &site{t: t, network: n, medic: n.NewUE(0)}
	s.agent = lab.StartAgent(t, n.Gateway.Host, n.Config(qos.RoleSGW, 10*qos.Mbit)+"listen: "+listen)
	lab.Must(t, s.agent.Load(s.medic))
	t.Cleanup(n.Meter.Start(n.Flow(s.medic, qos.Downlink, 500*qos.Kbit, 1400)).Stop)

	roster := filepath.Join(t.TempDir(), "police.csv")
	lab.Must(t, os.WriteFile(roster, fmt.Appendf(nil, "user_id,imsi,agency\n%s,%s,police\n", stranger, n.NewUE(0).IMSI), 0o600))
	s.cli("users", "import", roster)
	s.cli("incidents", "open", stranger+"-incident", stranger, "--severity", "3")
	s.cli("emergency", "start", stranger)
	s.cli("agencies", "set", "fire", "--name", "Example Fire")

	server := httptest.NewServer(s.watched(n.Gateway.Host.Proxy(listen)))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *site) watched(firelane http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		s.mu.Lock()
		s.requests = append(s.requests, request.Method+" "+request.RequestURI+" "+request.Referer())
		s.mu.Unlock()
		if request.Method == http.MethodPost && s.loseAnswers.Load() {
			firelane.ServeHTTP(httptest.NewRecorder(), request)
			panic(http.ErrAbortHandler)
		}
		firelane.ServeHTTP(w, request)
	}
}

// requested counts the request lines that hold the text.
func (s *site) requested(text string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(strings.Join(s.requests, "\n"), text)
}

func (s *site) cli(args ...string) string {
	s.t.Helper()
	output, err := s.agent.CLI(args...)
	lab.Must(s.t, err)
	return strings.TrimSpace(output)
}

func (s *site) token(role string, flags ...string) string {
	s.t.Helper()
	token := s.cli(append([]string{"tokens", "create", "Example " + role, "--role", role}, flags...)...)
	s.tokens = append(s.tokens, token)
	return token
}
