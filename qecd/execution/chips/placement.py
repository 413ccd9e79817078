"""Put a compiled circuit on a chip's best qubits, once or many times side by side."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import rustworkx
from qiskit import QuantumCircuit, QuantumRegister

from qecd.algebra.walsh import lowest_qubits
from qecd.circuits.parts import part_on
from qecd.circuits.program import measured_bits
from qecd.circuits.size import MEASUREMENTS, operations, timeline, used_qubits
from qecd.execution.chips.chip import Chip

Site: TypeAlias = tuple[int, ...]
"""The physical qubit that takes the place of each of a circuit's own, in rising order of those."""

Packing: TypeAlias = Literal["spaced", "adjacent", "tight"]
"""How each further site is chosen: the best that touches no other, against crosstalk; the best; or
the one that leaves the most room."""

_MOST_CANDIDATES = 2000  # for each cluster; a large one fits a chip in too many ways to try all
_MOST_SEARCH_STEPS = 10**6
_WORST_ERROR = 0.999  # so that a dead qubit is the last choice, and still a choice


class Placement(NamedTuple):
    """A site, and the chance that the circuit runs there without any error."""

    site: Site
    success: float


class Footprint:
    """What a compiled circuit asks of a chip: its gates on each qubit and coupler, and its waits.

    Args:
        circuit: The circuit.
        chip: The chip for which it was compiled.
        widths: The bits of each register, whose most significant ones get the best qubits.
    """

    def __init__(self, circuit: QuantumCircuit, chip: Chip, widths: Sequence[int]) -> None:
        self._circuit, self._chip, self._widths = circuit, chip, widths
        self.qubits = tuple(used_qubits(circuit))
        self._gates: dict[int, Counter[tuple[str, tuple[int, ...]]]] = defaultdict(Counter)
        for name, qubits in operations(circuit):
            self._gates[qubits[0]][name, qubits] += 1
        self._waits: dict[int, float] = defaultdict(float)
        for step in timeline(circuit, chip.duration).circuit.data:
            if step.name == "delay":
                self._waits[circuit.find_bit(step.qubits[0]).index] += step.params[0]
        self._pairs = [
            qubits for gates in self._gates.values() for _, qubits in gates if qubits[1:]
        ]
        self._faults = functools.cache(self._expected_faults)

    def entangled_success(self) -> float:
        """Return the chance that the worst group of entangled qubits has no error where it is."""
        faults = [self._faults(cluster, cluster) for cluster in self._clusters if cluster[1:]]
        return math.exp(-max(faults, default=0.0))

    def placements(self, packing: Packing = "adjacent") -> Iterator[Placement]:
        """Yield sites that share no qubit, until none is left."""
        free = set(self._couplers.node_indices())

        def rank(cluster: tuple[int, ...], site: Site) -> tuple[int, float]:
            crowding = len(self._neighbours(site) & free) if packing == "tight" else 0
            return crowding, self._faults(cluster, site)

        while True:
            moves: dict[int, int] = {}
            faults = 0.0
            for cluster in self._clusters:
                sites = [
                    s for s in self._sites(cluster, free) if self._faults(cluster, s) < math.inf
                ]
                if not sites:
                    return
                best = min(sites, key=functools.partial(rank, cluster))
                moves.update(zip(cluster, best, strict=True))
                faults += self._faults(cluster, best)
                free -= set(best)
            site = tuple(moves[qubit] for qubit in self.qubits)
            yield Placement(site, math.exp(-faults))
            if packing == "spaced" and not self._is_all_to_all:  # where all would be neighbours
                free -= self._neighbours(site)

    def side_by_side(self, sites: Sequence[Site]) -> QuantumCircuit:
        """Return the circuit once on each site. Copy c has the c-th stretch of bits from bit 0."""
        one = part_on(self._circuit, self.qubits, self._circuit.clbits)
        n_bits = one.num_clbits
        physical = QuantumRegister(max(self._circuit.num_qubits, 1 + max(map(max, sites))), "q")
        whole = QuantumCircuit(physical, measured_bits(n_bits * len(sites)))
        for copy, site in enumerate(sites):
            whole.compose(one, site, range(copy * n_bits, (copy + 1) * n_bits), inplace=True)
        return whole

    @functools.cached_property
    def _clusters(self) -> list[tuple[int, ...]]:
        """The groups of qubits that gates join: the largest first, then the most significant."""
        graph = rustworkx.PyGraph()
        graph.add_nodes_from(range(self._circuit.num_qubits))
        graph.add_edges_from_no_data([(qubits[0], k) for qubits in self._pairs for k in qubits[1:]])
        tops = [
            low + m - 1 for low, m in zip(lowest_qubits(self._widths), self._widths, strict=True)
        ]
        depth: dict[int, float] = defaultdict(lambda: math.inf)  # below the top of its register
        for step in self._circuit.data:
            if step.name in MEASUREMENTS:
                qubit, bit = (self._circuit.find_bit(w).index for w in step.qubits + step.clbits)
                depth[qubit] = min(top - bit for top in tops if top >= bit)
        groups = [sorted(group) for group in rustworkx.connected_components(graph)]
        clusters = [tuple(group) for group in groups if group[0] in self.qubits]
        return sorted(clusters, key=lambda qubits: (-len(qubits), min(depth[q] for q in qubits)))

    @property
    def _is_all_to_all(self) -> bool:
        return self._couplers.num_edges() == math.perm(self._couplers.num_nodes(), 2)

    @functools.cached_property
    def _couplers(self) -> "rustworkx.PyDiGraph[int, None]":
        target = self._chip.target
        stated = target.build_coupling_map()
        graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph(multigraph=False)
        qubits = graph.add_nodes_from(range(target.num_qubits or self._circuit.num_qubits))
        pairs = itertools.permutations(qubits, 2) if stated is None else stated.get_edges()
        graph.add_edges_from_no_data(list(pairs))
        return graph

    def _neighbours(self, site: Site) -> set[int]:
        return {k for qubit in site for k in self._couplers.neighbors_undirected(qubit)} - set(site)

    def _sites(self, cluster: tuple[int, ...], free: set[int]) -> list[Site]:
        """Return ways to lay a cluster on free qubits, with a coupler under each of its gates."""
        if len(cluster) == 1:
            return [(qubit,) for qubit in sorted(free)]
        pattern: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph(multigraph=False)
        nodes = dict(zip(cluster, pattern.add_nodes_from(cluster), strict=True))
        pattern.add_edges_from_no_data(
            [(nodes[a], nodes[b]) for a, b, *_ in self._pairs if a in nodes]
        )
        room = self._couplers.subgraph(sorted(free))
        matches = rustworkx.vf2_mapping(
            room,
            pattern,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_MOST_SEARCH_STEPS,
        )
        sites = [cluster] if free.issuperset(cluster) else []  # the transpiler's own choice
        for match in itertools.islice(matches, _MOST_CANDIDATES):
            sites.append(tuple(room[node] for node in sorted(match.keys(), key=match.__getitem__)))
        return sites

    def _expected_faults(self, cluster: tuple[int, ...], site: Site) -> float:
        """Return minus the logarithm of the chance that a cluster has no error on a site."""
        chip, moves, faults = self._chip, dict(zip(cluster, site, strict=True)), 0.0
        for qubit in cluster:
            faults += self._waits[qubit] / (2 * chip.lifetimes(moves[qubit])[1])
            for (name, qubits), count in self._gates[qubit].items():
                moved = tuple(moves[k] for k in qubits)
                if chip.is_dead(name, moved) or not chip.target.instruction_supported(name, moved):
                    return math.inf
                faults -= count * math.log1p(-min(chip.error(name, moved), _WORST_ERROR))
        return faults
