package admin

// Verdict is what a dry run learns by asking the running proxy whether it would
// accept a reload. Only that process knows what it was started with, and what the
// parent's servers last said.
type Verdict struct {
	Running bool   `json:"running"`           // a proxy runs from this file, and has answered
	Refusal string `json:"refusal,omitempty"` // why it would refuse a reload
}
