package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sys/steady"
)

// Action is a subcommand of viewmerge keys.
type Action string

// The actions.
const (
	Roll    Action = "roll"
	Request Action = "request"
	Import  Action = "import"
)

// Order is what the operator asks for.
type Order struct {
	Action      Action `json:"action"`
	Compromised bool   `json:"compromised,omitempty"`
	DryRun      bool   `json:"dry_run,omitempty"` // only say what a roll or an import would do

	Kind      rollover.Kind `json:"kind,omitempty"` // to roll
	Algorithm string        `json:"algorithm,omitempty"`
	Period    time.Duration `json:"period,omitempty"` // of a request
	Label     string        `json:"label,omitempty"`  // the name of the file to import
	Text      string        `json:"text,omitempty"`
}

// Result is what the operator gets.
type Result struct {
	Message string `json:"message,omitempty"`
	Text    string `json:"text,omitempty"` // a request
}

// CarryOut has stored the outcome when it returns.
func (k *Keeper) CarryOut(order *Order, at steady.Reading) (Result, error) {
	defer k.show()
	k.now = at.Now
	k.ReadFiles()
	switch isOffline := k.zone.Policy.OfflineKSK; {
	case !k.zone.Policy.IsSet:
		return Result{}, errors.New("the zone has no [zone.policy], so the times in the key files rule; add that table, and reload")
	case k.state == nil || k.readError != nil:
		return Result{}, cmp.Or(k.readError, k.openError, errors.New("the policy has not taken over the keys; viewmerge status says why"))
	case order.Action == Roll && (isOffline || k.state.Bundle != nil):
		return Result{}, errors.New("the KSK is offline, so keys change as the response says; docs/keys.md has the procedures")
	case order.Action == Roll:
		return k.roll(order)
	case !isOffline:
		return Result{}, errors.New("the KSK is not offline; set offline_ksk = true in [zone.policy], and reload")
	case order.Action == Request:
		return k.request(order, at)
	case order.Action == Import:
		return k.importResponse(order, at)
	}
	return Result{}, fmt.Errorf("the publisher does not know the action %q; restart it after an upgrade", order.Action)
}

func (k *Keeper) roll(order *Order) (Result, error) {
	algorithm, err := k.checkRoll(order)
	if err != nil {
		return Result{}, err
	}
	if order.DryRun && order.Compromised {
		return Result{Message: k.cost(order.Kind)}, nil
	}
	if order.DryRun {
		return Result{Message: fmt.Sprintf("The %s rollover can begin.", order.Kind.Name())}, nil
	}
	next := k.state.Clone()
	if order.Compromised {
		err = k.replace(next, order.Kind, algorithm)
	} else {
		err = k.begin(next, order.Kind, algorithm)
	}
	if err != nil {
		return Result{}, err
	}
	next.Advance(k.now)
	if err := k.commit(next); err != nil {
		return Result{}, err
	}
	added := next.Select(func(key *rollover.Key) bool {
		return key.Wanted && order.Kind.Replaces(key.KSK)
	})
	return Result{Message: fmt.Sprintf("The %s rollover has begun, with %s. Back up %s; viewmerge keys shows the next steps.", order.Kind.Name(), tagsOf(added), k.zone.Keys)}, nil
}

func (k *Keeper) checkRoll(order *Order) (keys.Algorithm, error) {
	present := k.predecessor(order.Kind)
	switch {
	case order.Kind.Name() == "":
		return keys.Algorithm{}, fmt.Errorf("%q cannot be rolled; name zsk, ksk or algorithm", order.Kind)
	case order.Compromised && order.Kind == rollover.Algorithm:
		return keys.Algorithm{}, errors.New("--compromised is for zsk or ksk; replace both first, and then change the algorithm")
	case order.Compromised:
		return keys.AlgorithmOf(present), k.state.CheckRoom()
	case order.Kind != rollover.Algorithm:
		return keys.AlgorithmOf(present), k.state.CheckBegin(order.Kind)
	case present.OptIn():
		return keys.Algorithm{}, errors.New("the keys are for Opt-In, which cannot be mixed with another algorithm (RFC 4956 3)")
	}
	algorithm, err := keys.ParseAlgorithm(order.Algorithm)
	if err == nil && algorithm.Number() == present.Algorithm {
		err = cmp.Or(k.state.CheckBegin(order.Kind), fmt.Errorf("the zone has algorithm %d already", present.Algorithm))
	}
	return algorithm, cmp.Or(err, k.state.CheckBegin(order.Kind))
}

// replace trusts no key that was there, so the standbys go too.
func (k *Keeper) replace(next *rollover.State, kind rollover.Kind, algorithm keys.Algorithm) error {
	if err := k.archiveStandbys(kind == rollover.KSK, nil); err != nil {
		return err
	}
	if kind == rollover.KSK {
		successor, err := k.newKey(algorithm, true)
		if err == nil {
			next.ReplaceKSKs(successor)
		}
		return err
	}
	var successors dnssec.KeySet
	for _, old := range next.DataSigners() {
		successor, err := k.newKey(keys.AlgorithmOf(old), false)
		if err != nil {
			return err
		}
		successors = append(successors, successor)
	}
	next.ReplaceZSKs(successors, k.now)
	return nil
}

func (k *Keeper) archiveStandbys(ksk bool, but dnssec.KeySet) error {
	defer k.ReadFiles()
	for _, pair := range k.standbys() {
		if pair.IsKSK() == ksk && !but.Has(pair.Key) {
			if err := pair.Archive(k.now); err != nil {
				return err
			}
		}
	}
	return nil
}

// cost says what the fast path breaks.
func (k *Keeper) cost(kind rollover.Kind) string {
	after := func(ttl rollover.Longest) time.Duration { return time.Duration(ttl.TTL) * time.Second }
	if kind == rollover.KSK {
		return fmt.Sprintf("The new KSK's DS is asked for at once, and the old KSK goes as soon as every server of the parent has that. "+
			"A resolver that still holds the old DNSKEY RRset then fails for up to %v, and one that holds the old DS for up to %v. "+
			"Whoever has the old key can forge the zone until its DS has left the parent and the caches.", after(k.state.DNSKEYTTL), after(k.state.DSTTL))
	}
	replay := fmt.Sprint("in up to ", k.zone.Validity)
	if k.response != nil {
		replay = "as late as " + k.response.Last().Expires().Format(time.RFC3339)
	}
	return fmt.Sprintf("Every ZSK goes at once, and each secondary takes a transfer of all signatures. "+
		"A resolver that still holds the old DNSKEY RRset fails for up to %v, and one that holds old signatures for up to %v. "+
		"Whoever has the old key can replay the old DNSKEY RRset until its signature expires, %s, unless the KSK is rolled too.",
		after(k.state.DNSKEYTTL), after(k.state.SignatureTTL), replay)
}
