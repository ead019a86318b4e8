package agent

import (
	"errors"
	"fmt"
)

// The kinds of refusal that are the caller's to mend. The error's own text says more.
var (
	ErrInvalid  = errors.New("invalid")
	ErrNotFound = errors.New("not found")
	ErrFull     = errors.New("full")
	ErrStorage  = errors.New("not stored")
)

type refusal struct {
	kind    error
	message string
}

func (r *refusal) Error() string { return r.message }
func (r *refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, args ...any) error {
	return &refusal{kind, fmt.Sprintf(format, args...)}
}

func notStored(cause error) error {
	return refuse(ErrStorage, "the change could not be stored and was not made; enforcement goes on: %v", cause)
}
