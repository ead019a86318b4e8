package model

import (
	"errors"
	"fmt"
)

// Errors that callers can tell apart with [errors.Is].
var (
	ErrInvalid  = errors.New("invalid")
	ErrConflict = errors.New("conflict")
	ErrNotFound = errors.New("not found")
)

// Errorf returns an error that is a kind, such as [ErrInvalid], and whose message does not repeat that kind.
func Errorf(kind error, format string, args ...any) error {
	return kindError{kind, fmt.Sprintf(format, args...)}
}

// Invalidf returns an [ErrInvalid].
func Invalidf(format string, args ...any) error { return Errorf(ErrInvalid, format, args...) }

// Conflictf returns an [ErrConflict].
func Conflictf(format string, args ...any) error { return Errorf(ErrConflict, format, args...) }

// NotFound returns an [ErrNotFound]. What the caller may not see gets the same error as what does not exist.
func NotFound(kind Kind, key string) error {
	return Errorf(ErrNotFound, "there is no %s %.255q", kind, key)
}

type kindError struct {
	kind    error
	message string
}

func (e kindError) Error() string { return e.message }
func (e kindError) Unwrap() error { return e.kind }
