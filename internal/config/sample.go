package config

import _ "embed"

// Sample is the commented file that the packages install.
//
//go:embed sample.yaml
var Sample []byte
