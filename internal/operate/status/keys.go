package status

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
)

// The states of a key.
const (
	KeyStandby   = "standby"   // it has never been in use
	KeyPublished = "published" // resolvers are learning it
	KeyActive    = "active"
	KeyRetiring  = "retiring" // it still signs, and has a successor
	KeyRetired   = "retired"  // it is only published, for the signatures that are cached
	KeyRemoved   = "removed"
	KeyUnmanaged = "unmanaged" // its times say to use it, and the policy does not
)

// The events of a key.
const (
	EventPublish   = "publish"
	EventActivate  = "activate"
	EventAnnounce  = "announce" // its DS is due at the parent
	EventRetire    = "retire"
	EventRemove    = "remove"
	EventSuccessor = "successor" // is published
)

// RolloverKinds lists what can be under way.
var RolloverKinds = []string{"zsk", "ksk", "algorithm"}

// Parties lists whom a rollover can wait for.
var Parties = []string{"publisher", "signatures", "secondaries", "parent", "caches"}

// Keys describes the keys of a published zone.
type Keys struct {
	Policy    bool     `json:"policy"` // if not, the times in the key files rule
	Keys      []Key    `json:"keys"`
	Rollovers []string `json:"rollovers"` // of RolloverKinds
	Waits     []Wait   `json:"waits"`
	ToDo      []string `json:"to_do"` // what the operator must do now
	DS        []string `json:"ds"`    // the records that the parent should have
	// SignedUntil is when the signatures of an offline KSK run out.
	SignedUntil time.Time `json:"signed_until,omitzero"`
}

// Key is one key.
type Key struct {
	Tag       uint16     `json:"tag"`
	Algorithm uint8      `json:"algorithm"`
	Role      string     `json:"role"` // ksk or zsk
	State     string     `json:"state"`
	Store     string     `json:"store"` // of its private half: file, hsm or elsewhere
	Events    []KeyEvent `json:"events"`
	Next      *KeyEvent  `json:"next,omitempty"`
}

// KeyEvent has happened, or is expected. A rollover's come later than that if evidence is late.
type KeyEvent struct {
	Name     string    `json:"name"`
	Time     time.Time `json:"time"`
	Expected bool      `json:"expected"`
}

// Wait is what a key's next step waits for.
type Wait struct {
	Tag           uint16  `json:"tag"`
	Party         string  `json:"party"` // one of Parties
	For           string  `json:"for"`
	LeftSeconds   float64 `json:"left_seconds"` // once the evidence is there
	WaitedSeconds float64 `json:"waited_seconds"`
}

func wholeSeconds(seconds float64) time.Duration { return time.Duration(seconds) * time.Second }

func (w *Wait) line() string {
	if w.Party == "caches" {
		return fmt.Sprintf("key %d: for %s, %v more", w.Tag, w.For, wholeSeconds(w.LeftSeconds))
	}
	return fmt.Sprintf("key %d: for %s (%v so far)", w.Tag, w.For, wholeSeconds(w.WaitedSeconds))
}

func (k *Keys) summarize(out *strings.Builder, now time.Time) {
	if len(k.Rollovers) > 0 {
		writeRows(out, "rollover", strings.Join(k.Rollovers, " and "))
	}
	for i := range k.Waits {
		writeRows(out, "waits", k.Waits[i].line())
	}
	if !k.SignedUntil.IsZero() {
		writeRows(out, "offline KSK", "its signatures "+expiryText(k.SignedUntil, now))
	}
	for _, task := range k.ToDo {
		writeRows(out, "to do", task)
	}
}

// Text is what viewmerge keys prints for one zone.
func (k *Keys) Text(zone string, now time.Time) string {
	var out strings.Builder
	ruler := "the times in the key files rule"
	if k.Policy {
		ruler = "zone.policy rules"
	}
	fmt.Fprintf(&out, "%s  %s\n", zone, ruler)
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  KEY\tROLE\tALGORITHM\tSTORE\tSTATE\tNEXT, AT THE EARLIEST")
	for _, key := range k.Keys {
		next := "-"
		if key.Next != nil {
			next = key.Next.Name + " " + key.Next.Time.Format(time.RFC3339)
		}
		fmt.Fprintf(table, "  %d\t%s\t%d\t%s\t%s\t%s\n", key.Tag, strings.ToUpper(key.Role), key.Algorithm, key.Store, key.State, next)
	}
	_ = table.Flush() // into memory
	writeRows(&out, "parent's DS", k.DS...)
	k.summarize(&out, now)
	if len(k.ToDo) == 0 {
		writeRows(&out, "to do", "nothing")
	}
	return out.String()
}
