"""Four methods of Degond, Engel, Liu and Pego's paper, written plainly. Start reading here.

Each is one Numba function on arrays and a NumPy `Generator`, whose numbered steps are those of the
book. They import nothing from the rest of the library, so you can copy one and change it. The tuned
methods (`import cogfrag_lib as cf`) give the same distributions, and are tested against these.

The first two follow animals whose groups merge and split. An animal's size means the size of its
group, which is taken to vary continuously. If ρ is the probability density of a random animal's
size, and there are N = `mass` animals per unit area, then f(x) = N ρ(x) / x is the density of
groups. A group of size s merges with those of size r at the rate a(s, r) f(r) dr. One of size x
splits into y and x − y at the rate b(y, x − y) dy / 2. Both a and b are symmetric.

The other two move the size by a stochastic differential equation, and by a walk that imitates one.
"""

from .binned import binned_scheme
from .euler import euler_maruyama
from .events import event_driven
from .lattice import lattice_walk

__all__ = ["binned_scheme", "euler_maruyama", "event_driven", "lattice_walk"]
