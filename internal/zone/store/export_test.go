package store

// MovedTo lets a test fold at moments of its own choosing.
func (z *Zone) MovedTo(folded *Zone) *Zone { return z.movedTo(folded) }

// SharesBase reports whether MovedTo may be used on z, with a fold of other.
func (z *Zone) SharesBase(other *Zone) bool { return z.names.arena == other.names.arena }
