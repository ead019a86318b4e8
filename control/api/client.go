package api

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// Client calls one engine, or one agent. Its methods are safe for concurrent use.
//
// It has a method for what a dispatch system or a modem does most. [Client.Do] and [List] reach every other route.
type Client struct {
	// HTTP sends the requests. It may be replaced before the first, for TLS settings or another transport.
	HTTP *http.Client

	baseURL, token string
}

// NewClient returns a client of a URL such as https://firelane.example:8420. It does not connect yet.
func NewClient(baseURL, token string) *Client {
	return &Client{HTTP: http.DefaultClient, baseURL: strings.TrimSuffix(baseURL, "/"), token: token}
}

// Path fills each %s of a path with an ID, which may be any text.
func Path(format string, ids ...string) string {
	escaped := make([]any, len(ids))
	for index, id := range ids {
		// Dots are escaped too, or the ID .. would lead to another route.
		escaped[index] = strings.ReplaceAll(url.PathEscape(id), ".", "%2E")
	}
	return fmt.Sprintf(format, escaped...)
}

// StartEmergency starts a user's Responder Emergency. Unless the outcome has warnings, it is in force on return.
func (c *Client) StartEmergency(ctx context.Context, user string) (Outcome[Alarm], error) {
	return call[Outcome[Alarm]](ctx, c, http.MethodPut, Path("/v1/users/%s/emergency", user), nil)
}

// ClearEmergency ends a user's emergency, if they have one.
func (c *Client) ClearEmergency(ctx context.Context, user string) (Outcome[Alarm], error) {
	return call[Outcome[Alarm]](ctx, c, http.MethodDelete, Path("/v1/users/%s/emergency", user), nil)
}

// StartPeril starts or changes a user's Immediate Peril.
func (c *Client) StartPeril(ctx context.Context, user string, peril PerilRequest) (Outcome[Alarm], error) {
	return call[Outcome[Alarm]](ctx, c, http.MethodPut, Path("/v1/users/%s/peril", user), peril)
}

// ClearPeril ends a user's peril, if they have one.
func (c *Client) ClearPeril(ctx context.Context, user string) (Outcome[Alarm], error) {
	return call[Outcome[Alarm]](ctx, c, http.MethodDelete, Path("/v1/users/%s/peril", user), nil)
}

// OpenIncident opens an incident. With an ID, it is safe to repeat.
func (c *Client) OpenIncident(ctx context.Context, incident IncidentRequest) (Outcome[Incident], error) {
	return call[Outcome[Incident]](ctx, c, http.MethodPost, "/v1/incidents", incident)
}

// CloseIncident closes an incident, which restores all its users.
func (c *Client) CloseIncident(ctx context.Context, id string) (Outcome[Incident], error) {
	return call[Outcome[Incident]](ctx, c, http.MethodPost, Path("/v1/incidents/%s/close", id), nil)
}

// SetCapacity reports what a site's link carries now.
func (c *Client) SetCapacity(ctx context.Context, site string, capacity SiteCapacity) (CapacityOutcome, error) {
	return call[CapacityOutcome](ctx, c, http.MethodPut, Path("/v1/sites/%s/capacity", site), capacity)
}

func call[T any](ctx context.Context, c *Client, method, path string, in any) (out T, err error) {
	err = c.Do(ctx, method, path, in, &out)
	return out, err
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

// Open sends a request to a path such as /v1/users?q=medic, and returns the body of its answer. An [io.Reader]
// is sent as it is, and any other in but nil as JSON. A refusal is an [*Error].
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
	request, err := http.NewRequestWithContext(ctx, method, c.baseURL+path, body)
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", contentType)
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusBadRequest {
		defer response.Body.Close()
		return nil, refusal(response)
	}
	return response.Body, nil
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

// List returns every item of a list such as /v1/users, and fetches each page when it is needed. The
// query may be nil. An error is the last thing that it yields.
func List[T any](ctx context.Context, c *Client, path string, query url.Values) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		next := url.Values{"limit": {"1000"}}
		maps.Copy(next, query)
		for {
			page, err := call[Page[T]](ctx, c, http.MethodGet, path+"?"+next.Encode(), nil)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			next.Set("after", page.Next)
		}
	}
}

// CutOffError means that a stream of events has ended, as it does when an engine stops.
type CutOffError struct {
	// After resumes the stream with nothing lost, as the query parameter "after".
	After string
}

func (e *CutOffError) Error() string { return "the stream was cut off after " + e.After }

// Events returns events as they happen. The query may be nil, or have the parameters of /v1/events. An
// error is the last thing that it yields: once the stream has begun, a [*CutOffError] or that of ctx.
func (c *Client) Events(ctx context.Context, query url.Values) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		stream, err := c.Open(ctx, http.MethodGet, "/v1/events?"+query.Encode(), nil)
		if err != nil {
			yield(Event{}, err)
			return
		}
		defer stream.Close()
		last := query.Get("after")
		for lines := bufio.NewReader(stream); ; {
			line, err := lines.ReadString('\n')
			if err != nil {
				yield(Event{}, cmp.Or[error](ctx.Err(), &CutOffError{last}))
				return
			}
			// The first ID has no event, and says where the stream starts.
			if id, isID := strings.CutPrefix(line, "id: "); isID && last == "" {
				last = strings.TrimSpace(id)
			} else if data, isData := strings.CutPrefix(line, "data: "); isData {
				var event Event
				err := json.Unmarshal([]byte(data), &event)
				if !yield(event, err) || err != nil {
					return
				}
				last = event.ID
			}
		}
	}
}
