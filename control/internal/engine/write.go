package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/engine/state"
	"github.com/firelane-lte/firelane/control/internal/link"
)

// ErrKeyReused means that an idempotency key came with another request than the first time.
var ErrKeyReused = errors.New("this Idempotency-Key was used for another request")

// Request says who asks for a write, and how.
type Request struct {
	By api.Author
	// Urgent goes ahead of other writes, and may use the last of the disk.
	Urgent bool
	// Bulk is for a write that is slow to work out, and whose edits depend on no emergency, peril or uplift.
	// Those go on meanwhile, wherever it calls [state.State.Yield]. If it has many edits they may delete nothing,
	// since an emergency can be checked before they are applied.
	Bulk bool
	// A write with a key is made once. The fingerprint tells a retry from a mistaken reuse of the key.
	key, fingerprint string
}

// Once has the write made once for an idempotency key of its author's. The description tells requests apart.
func (r Request) Once(key, description string) Request {
	r.key, r.fingerprint = auth.Hash(r.By.Token+" "+key), auth.Hash(description)
	return r
}

// Receipt says what a write did.
type Receipt struct {
	Revision uint64
	// Edits is 0 if there was nothing to change, or the write had been made before.
	Edits int
}

// Write stores all that change asks for as one transaction, or nothing. It runs change again whenever another
// engine wrote first, so change must have no effects of its own.
func Write[T any](ctx context.Context, e *Engine, request Request, change func(*state.Tx) (T, error)) (result T, receipt Receipt, err error) {
	i, err := e.await(ctx)
	if err != nil {
		return result, receipt, err
	}
	receipt, err = i.writer.write(ctx, request, func(tx *state.Tx) (err error) {
		result = *new(T)
		if earlier := tx.Replies.Get(request.key); earlier != nil {
			if earlier.Fingerprint != request.fingerprint {
				return ErrKeyReused
			}
			return json.Unmarshal(earlier.Result, &result)
		}
		if result, err = change(tx); err != nil || request.key == "" {
			return err
		}
		encoded, err := json.Marshal(result)
		tx.Replies.Put(tx, request.key, state.Reply{Fingerprint: request.fingerprint, Time: tx.Now, Result: encoded, Token: request.By.Token})
		return err
	})
	return result, receipt, err
}

func outcomeOf[T any](result T, receipt Receipt) api.Outcome[T] {
	return api.Outcome[T]{Result: result, Changed: receipt.Edits > 0, Revision: receipt.Revision, Warnings: []string{}}
}

// Commit is [Write] with the API's answer, for a change that no agent needs to hear of.
func Commit[T any](ctx context.Context, e *Engine, request Request, change func(*state.Tx) (T, error)) (api.Outcome[T], error) {
	result, receipt, err := Write(ctx, e, request, change)
	return outcomeOf(result, receipt), err
}

// Execute is [Commit], and then waits until agents enforce the change. It warns of those that do not.
func Execute[T any](ctx context.Context, e *Engine, request Request, change func(*state.Tx) (T, error)) (api.Outcome[T], error) {
	result, receipt, err := Write(ctx, e, request, change)
	outcome := outcomeOf(result, receipt)
	if err == nil {
		outcome.Warnings = e.confirm(ctx, receipt.Edits)
	}
	return outcome, err
}

// confirm waits until agents enforce all that has been written, and warns of those that do not.
func (e *Engine) confirm(ctx context.Context, edits int) (warnings []string) {
	_, warnings = withWarnings(e.Ask(ctx, link.Question{Topic: link.Raised}, agentTimeout+time.Duration(edits)*timeoutPerEdit))
	return warnings
}

// ExecuteAlarm is [Execute] for an emergency or a peril, whose documents go ahead of whatever agents are
// busy with. A start also says how many bearers it raised.
func ExecuteAlarm(ctx context.Context, e *Engine, request Request, change func(*state.Tx) (api.Alarm, error)) (api.Outcome[api.Alarm], error) {
	outcome, err := Commit(ctx, e, request, change)
	if err != nil {
		return outcome, err
	}
	var answers []link.Answer
	if answers, outcome.Warnings = withWarnings(e.sendUrgent(ctx, outcome.Result)); !outcome.Result.Active {
		return outcome, nil
	}
	raised := 0
	for _, answer := range answers {
		for _, count := range answer.Raised {
			raised += count
		}
	}
	if outcome.Raised = &raised; raised == 0 {
		outcome.Warnings = slices.Insert(outcome.Warnings, 0, "no bearer was raised: "+whyNoneRaised(outcome.Result))
	}
	return outcome, nil
}

// sendUrgent is [link.Hub.SendUrgent] for the devices that an emergency or a peril bears on.
func (e *Engine) sendUrgent(ctx context.Context, alarm api.Alarm) ([]link.Answer, []api.Agent, error) {
	i, err := e.await(ctx)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, agentTimeout+localAgentGrace)
	defer cancel()
	urgent := link.Urgent{Treatments: map[string]json.RawMessage{}}
	i.replica.peek(func(s *state.State) {
		urgent.Revision = s.Revision
		for _, key := range s.Policy.AlarmKeys(alarm.User) {
			urgent.Treatments[key] = s.Policy.Document(key)
		}
	})
	answers, silent := i.hub.SendUrgent(ctx, urgent, alarm.IMSIs, agentTimeout, e.options.LocalAgent)
	return answers, silent, nil
}

func whyNoneRaised(alarm api.Alarm) string {
	if len(alarm.IMSIs) == 0 {
		return fmt.Sprintf("%s is not signed in to any device", alarm.User)
	}
	why := fmt.Sprintf("the devices of %s are off the network, or attached before Firelane was listening and must attach again", alarm.User)
	if len(alarm.Applications) > 0 {
		why += ", or carry none of the chosen applications"
	}
	return why
}
