// Package client calls the HTTP API over the socket in a state directory.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/firelane-lte/firelane/internal/wire"
)

// Client talks to one running Firelane.
type Client struct {
	stateDir  string
	http      http.Client
	observing atomic.Bool
}

// Error is a refusal by the API.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// New returns a client of the process that owns a state directory. It does not connect yet.
func New(stateDir string) *Client {
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = wire.WithSocket(stateDir, func(address string) error {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
			return err
		})
		return conn, err
	}
	return &Client{stateDir: stateDir, http: http.Client{Transport: &http.Transport{DialContext: dial, DisableCompression: true}}}
}

// Observing reports whether the latest answer came from an agent that only observes.
func (c *Client) Observing() bool { return c.observing.Load() }

// Get decodes the answer at a path, such as /v1/status, into out.
func (c *Client) Get(ctx context.Context, path string, out any) error {
	return c.Do(ctx, http.MethodGet, path, nil, out)
}

// Do is [Client.Open] with the answer decoded into out, unless that is nil.
func (c *Client) Do(ctx context.Context, method, path string, in, out any) error {
	body, err := c.Open(ctx, method, path, in)
	if err != nil {
		return err
	}
	defer body.Close()
	if out == nil {
		return nil
	}
	return json.NewDecoder(body).Decode(out)
}

// Open sends a request and returns the body of its answer. An io.Reader is sent as it is, and any other in but nil as JSON.
func (c *Client) Open(ctx context.Context, method, path string, in any) (io.ReadCloser, error) {
	body, isRaw := in.(io.Reader)
	contentType := "application/octet-stream"
	if in != nil && !isRaw {
		encoded, err := json.Marshal(in)
		if err != nil {
			return nil, err
		}
		body, contentType = bytes.NewReader(encoded), "application/json"
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://firelane"+path, body)
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.explain(err)
	}
	c.observing.Store(response.Header.Get(wire.ModeHeader) == wire.ModeObserve)
	if response.StatusCode >= http.StatusBadRequest {
		defer response.Body.Close()
		return nil, refusal(response)
	}
	return response.Body, nil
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
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	return fmt.Errorf("no answer on the socket in %s: %w", c.stateDir, err)
}

// refusal reads a problem document (RFC 9457).
func refusal(response *http.Response) error {
	var problem struct {
		Detail string
		Errors []struct{ Message, Location string }
	}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&problem) != nil || problem.Detail == "" {
		problem.Detail = "the API answered " + response.Status
		if response.StatusCode == http.StatusNotFound {
			problem.Detail += ": the running process may be an agent or an engine alone"
		}
	}
	parts := []string{problem.Detail}
	for _, each := range problem.Errors {
		parts = append(parts, strings.TrimSpace(each.Location+" "+each.Message))
	}
	return &Error{response.StatusCode, strings.Join(parts, ": ")}
}
