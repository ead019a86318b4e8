package api

// Page is part of a list.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next,omitempty" doc:"Pass it as after for more. A page that has it may be short, or empty"`
}

// Outcome is the answer to a change.
type Outcome[T any] struct {
	Result   T        `json:"result"`
	Changed  bool     `json:"changed" doc:"False if it was so already, as on a retry"`
	Revision uint64   `json:"revision"`
	Raised   *int     `json:"raised,omitempty" doc:"On starting an emergency or a peril: the bearers of the user's devices that are raised"`
	Warnings []string `json:"warnings" doc:"With none, every agent enforces the change"`
}

// Error is a refusal by the API.
type Error struct {
	// Status is the HTTP status, such as 404.
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }
