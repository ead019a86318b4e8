// Package eps forwards to proto/eps, which is the one to import.
package eps

import "github.com/firelane-lte/firelane/control/internal/proto/eps"

// Cell is [eps.Cell].
type Cell = eps.Cell

// These are the functions of the same names in proto/eps.
var (
	Decimal = eps.Decimal
	Nibbles = eps.Nibbles
)
