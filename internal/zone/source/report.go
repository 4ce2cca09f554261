package source

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// unconfirmedAfter leaves room for a check that has to fall back on TCP.
const unconfirmedAfter = 10 * time.Second

// The states of a copy. The first four answer.
const (
	Current     = "current"
	Behind      = "behind"      // a newer version is known of
	Unconfirmed = "unconfirmed" // no primary has this version
	Held        = "held"        // a newer version looks wrong
	Expired     = "expired"
	Missing     = "missing"
)

// Report describes a copy. Its JSON fields are promised to users.
type Report struct {
	State  string `json:"state"`
	Serial uint32 `json:"serial"`
	Newest uint32 `json:"newest_serial"` // that any server has
	// AgeSeconds is how long ago the copy was last known to be current. For a copy
	// that is missing, it counts from the start.
	AgeSeconds  float64   `json:"age_seconds"`
	Expires     time.Time `json:"expires,omitzero"`
	Delegations int       `json:"delegations"`

	Problem        string `json:"problem,omitempty"` // why the state is not current
	Held           string `json:"held,omitempty"`
	StorageProblem string `json:"storage_problem,omitempty"`

	LastTransfer *Transfer       `json:"last_transfer,omitempty"`
	Transfers    TransferCounts  `json:"transfers"`
	Primaries    []PrimaryReport `json:"primaries"`
}

// Transfer is one that has succeeded.
type Transfer struct {
	Time    time.Time `json:"time"`
	Kind    string    `json:"kind"` // AXFR whenever the whole zone came
	Primary string    `json:"primary"`
	Serial  uint32    `json:"serial"`
	Octets  int64     `json:"octets"`
	Seconds float64   `json:"seconds"`
}

// TransferCounts counts transfers since the start.
type TransferCounts struct {
	IXFR   uint64 `json:"ixfr"`
	AXFR   uint64 `json:"axfr"`
	Failed uint64 `json:"failed"`
}

// PrimaryReport is what one primary last said.
type PrimaryReport struct {
	Address string `json:"address"`
	Serial  uint32 `json:"serial"`
	Problem string `json:"problem,omitempty"` // with its last check, or else its last transfer
}

// Report describes a copy that has this state. held says why it lacks a later version, and may be nil.
func (f *Follower) Report(state *State, held error) Report {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	r := Report{
		Held: textOf(held), AgeSeconds: now.Sub(cmp.Or(state.Current, f.started)).Round(time.Millisecond).Seconds(),
		LastTransfer: f.transfers.last, Transfers: f.transfers.counts, Primaries: []PrimaryReport{},
	}
	for _, p := range f.primaries {
		described := PrimaryReport{Address: p.Name, Serial: p.offer.Serial, Problem: textOf(p.problem())}
		if !p.checked {
			described.Problem = "not checked yet"
		}
		r.Primaries = append(r.Primaries, described)
	}
	if state.Zone != nil {
		r.Serial = state.Zone.Serial()
		r.Newest, _ = f.newerThan(r.Serial)
		r.Expires = state.Expires.UTC()
		r.Delegations = state.Zone.Delegations()
	}
	r.State, r.Problem = f.judge(state, &r, now)
	return r
}

func (f *Follower) judge(state *State, r *Report, now time.Time) (name, problem string) {
	cause := cmp.Or(r.Held, r.causes())
	switch {
	case state.Zone == nil:
		return Missing, "there is no copy yet: " + cmp.Or(cause, "the first transfer is under way")
	case !state.Usable(now):
		return Expired, "no primary has had this version for longer than the SOA's EXPIRE: " + cmp.Or(cause, "a transfer is under way")
	case r.Held != "":
		return Held, r.Held
	case !f.backSince.IsZero():
		return Unconfirmed, fmt.Sprintf("the primaries have gone back to an older serial, which is fetched after %v: %s", backWait, cmp.Or(cause, "waiting"))
	case r.Newest != r.Serial && state.MayLag(now):
		return Behind, fmt.Sprintf("serial %d has not come yet: %s", r.Newest, cmp.Or(cause, "its transfer is slow, or no primary has it"))
	case now.Sub(state.Confirmed) > unconfirmedAfter:
		return Unconfirmed, "no primary confirms this version: " + cmp.Or(cause, "they have other serials, or a transfer is under way")
	}
	return Current, ""
}

// causes lists what is wrong with the primaries.
func (r *Report) causes() string {
	var causes []string
	for _, p := range r.Primaries {
		if p.Problem != "" {
			causes = append(causes, p.Address+": "+p.Problem)
		}
	}
	return strings.Join(causes, "; ")
}

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
