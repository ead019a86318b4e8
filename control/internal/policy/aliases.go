package policy

import "github.com/firelane-lte/firelane/control/internal/model"

// Kinds is the old name of [model.Kinds].
var Kinds = model.Kinds
