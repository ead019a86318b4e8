// Package client calls the HTTP API over the socket in a state directory.
package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"syscall"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/internal/wire"
)

// Client talks to one running Firelane, as its network administrator.
type Client struct {
	api       *api.Client
	stateDir  string
	observing atomic.Bool
}

// Error is a refusal by the API.
type Error = api.Error

// New returns a client of the process that owns a state directory. It does not connect yet.
func New(stateDir string) *Client {
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = wire.WithSocket(stateDir, func(address string) error {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
			return err
		})
		return conn, err
	}
	c := &Client{api: api.NewClient("http://firelane", ""), stateDir: stateDir}
	c.api.HTTP = &http.Client{Transport: transport{c, &http.Transport{DialContext: dial, DisableCompression: true}}}
	return c
}

// transport notes the mode that each answer states.
type transport struct {
	client *Client
	next   http.RoundTripper
}

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.next.RoundTrip(request)
	if err == nil {
		t.client.observing.Store(response.Header.Get(wire.ModeHeader) == wire.ModeObserve)
	}
	return response, err
}

// Do is [api.Client.Do].
func (c *Client) Do(ctx context.Context, method, path string, in, out any) error {
	return c.plain(c.api.Do(ctx, method, path, in, out))
}

// Open is [api.Client.Open].
func (c *Client) Open(ctx context.Context, method, path string, in any) (io.ReadCloser, error) {
	body, err := c.api.Open(ctx, method, path, in)
	return body, c.plain(err)
}

// Events calls each with every event of [api.Client.Events], until either fails.
func (c *Client) Events(ctx context.Context, query url.Values, each func(api.Event) error) error {
	for event, err := range c.api.Events(ctx, query) {
		if err != nil {
			return c.plain(err)
		} else if err := each(event); err != nil {
			return err
		}
	}
	return nil
}

// plain puts a failure to get any answer in an operator's terms.
func (c *Client) plain(err error) error {
	if request, failed := errors.AsType[*url.Error](err); failed {
		return c.explain(request.Err)
	}
	return err
}

// Observing reports whether the latest answer came from an agent that only observes.
func (c *Client) Observing() bool { return c.observing.Load() }

// Get decodes the answer at a path, such as /v1/status, into out.
func (c *Client) Get(ctx context.Context, path string, out any) error {
	return c.Do(ctx, http.MethodGet, path, nil, out)
}

// Lines calls each with every value of an answer in JSON Lines, as it arrives.
func Lines[T any](ctx context.Context, c *Client, path string, each func(T) error) error {
	body, err := c.Open(ctx, http.MethodGet, path, nil)
	if err != nil {
		return err
	}
	defer body.Close()
	for decoder := json.NewDecoder(body); ; {
		var value T
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("the answer was cut off, as when Firelane stops: %w", err)
		}
		if err := each(value); err != nil {
			return err
		}
	}
}

func (c *Client) explain(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("nothing is running with the state directory %s: start it with firelane run", c.stateDir)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("only its owner may use the socket in %s: try sudo", c.stateDir)
	}
	return fmt.Errorf("no answer on the socket in %s: %w", c.stateDir, err)
}
