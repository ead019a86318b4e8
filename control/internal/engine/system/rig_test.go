// Package system tests engines, agents and NATS servers as their users meet them: over HTTP and the command line.
package system

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/firelane-lte/firelane/control"
	"github.com/firelane-lte/firelane/internal/lab"
	"github.com/firelane-lte/firelane/internal/wire"
)

// caller makes requests, over a socket or with a token.
type caller struct {
	t           testing.TB
	http        *http.Client
	base, token string
	header      http.Header
}

func onSocket(t testing.TB, stateDir string) caller {
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = wire.WithSocket(stateDir, func(address string) error {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
			return err
		})
		return conn, err
	}}
	t.Cleanup(transport.CloseIdleConnections)
	return caller{t: t, http: &http.Client{Transport: transport}, base: "http://firelane"}
}

// answer is a response. Its status is 0 if there was none.
type answer struct {
	status int
	body   string
	header http.Header
}

func (a answer) ok() bool { return a.status/100 == 2 }

// at returns a field, such as result.id or items.0.type, as text.
func (a answer) at(path string) string {
	var value any
	decoder := json.NewDecoder(strings.NewReader(a.body))
	decoder.UseNumber()
	_ = decoder.Decode(&value)
	for name := range strings.SplitSeq(path, ".") {
		switch v := value.(type) {
		case map[string]any:
			value = v[name]
		case []any:
			var index int
			if _, err := fmt.Sscan(name, &index); name == "#" {
				value = len(v)
			} else if value = nil; err == nil && index < len(v) {
				value = v[index]
			}
		}
	}
	if value == nil {
		return ""
	}
	return fmt.Sprint(value)
}

func (c caller) open(ctx context.Context, request, body string) (*http.Response, error) {
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(ctx, method, c.base+"/v1"+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if c.header != nil {
		r.Header = c.header.Clone()
	}
	if c.token != "" {
		r.Header.Set("Authorization", "Bearer "+c.token)
	}
	return c.http.Do(r)
}

// try makes a request such as "GET /users". It does not read an event stream.
func (c caller) try(request string, body ...string) answer {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	response, err := c.open(ctx, request, strings.Join(body, ""))
	if err != nil {
		return answer{body: err.Error()}
	}
	defer response.Body.Close()
	var read []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		if read, err = io.ReadAll(response.Body); err != nil {
			return answer{body: err.Error()}
		}
	}
	return answer{response.StatusCode, string(read), response.Header}
}

func (c caller) must(request string, body ...string) answer {
	c.t.Helper()
	got := c.try(request, body...)
	if !got.ok() {
		c.t.Fatalf("%s: %d %s", request, got.status, got.body)
	}
	return got
}

// confirmed repeats a request that is safe to repeat until no agent was too slow to answer.
func (c caller) confirmed(request string) (got answer) {
	c.t.Helper()
	eventually(c.t, request+" has no warning", func() bool {
		got = c.must(request)
		return got.at("warnings.#") == "0"
	})
	return got
}

func (c caller) refused(status int, because, request string, body ...string) {
	c.t.Helper()
	if got := c.try(request, body...); got.status != status || !strings.Contains(got.body, because) {
		c.t.Errorf("%s: got %d %.300s, want %d and %q", request, got.status, got.body, status, because)
	}
}

func (c caller) with(name, value string) caller {
	c.header = http.Header{name: {value}}
	return c
}

// all returns one field of every item of a list.
func (c caller) all(path, field string, pageSize int) (values []string) {
	c.t.Helper()
	for after := ""; ; {
		got := c.must(fmt.Sprintf("GET %s&limit=%d&after=%s", path, pageSize, after))
		var page struct{ Items []json.RawMessage }
		lab.Must(c.t, json.Unmarshal([]byte(got.body), &page))
		for _, item := range page.Items {
			values = append(values, answer{body: string(item)}.at(field))
		}
		if after = got.at("next"); after == "" {
			return values
		}
	}
}

// service is an engine with a listener. Its embedded caller is the socket.
type service struct {
	caller
	network caller
	stop    func()
}

// as makes a token, and returns its holder.
func (s service) as(role, fields string) caller {
	s.t.Helper()
	holder := s.network
	holder.token = s.must("POST /tokens", fmt.Sprintf(`{"name": "a %s", "role": %q%s}`, role, role, fields)).at("result.token")
	return holder
}

// startEngine runs an engine in this process, with its config file and state in dir.
func startEngine(t testing.TB, dir, config string) service {
	t.Helper()
	file := filepath.Join(dir, "firelane.yaml")
	lab.Must(t, os.WriteFile(file, []byte("state_dir: state\nlisten: 127.0.0.1:0\n"+config), 0o600))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := control.Run(ctx, control.Options{ConfigFile: file, Engine: true, Log: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelError}))}); err != nil {
			t.Errorf("the engine failed: %v", err)
		}
	})
	stop := func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	s := await(t, filepath.Join(dir, "state"), &http.Transport{})
	s.stop = stop
	return s
}

// await returns the service of a state directory once it is ready.
func await(t testing.TB, stateDir string, transport *http.Transport) service {
	t.Helper()
	s := service{caller: onSocket(t, stateDir), network: caller{t: t, http: &http.Client{Transport: transport}}}
	t.Cleanup(transport.CloseIdleConnections)
	var status wire.Status
	eventually(t, "the engine is ready", func() bool { return json.Unmarshal([]byte(s.try("GET /status").body), &status) == nil && status.Ready })
	for _, component := range status.Components {
		if component.Name == "listen" {
			s.network.base = component.Detail
		}
	}
	return s
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for limit := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func equal(t testing.TB, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func imsi(number int) string { return fmt.Sprintf("00101%010d", number) }

// roster names users from first on as user-N, each on the device imsi(N).
func roster(agency string, first, count int) string {
	rows := bytes.NewBufferString("user_id,imsi,agency\n")
	for number := first; number < first+count; number++ {
		fmt.Fprintf(rows, "user-%d,%s,%s\n", number, imsi(number), agency)
	}
	return rows.String()
}
