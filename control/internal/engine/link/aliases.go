// Package link has moved to control/internal/link.
package link

import "github.com/firelane-lte/firelane/control/internal/link"

// Question is an old name.
type Question = link.Question

// Bearers is an old name.
const Bearers = link.Bearers
