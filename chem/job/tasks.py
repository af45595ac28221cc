"""Carrying out a job. The outcome is plain data, the same for the report, for JSON and for the store."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import nist

import splitopt as so
from splitopt.plotting import new_figure

from ..cdft import CDFT
from ..method.molecules import lattice
from ..populations.constraints import Transfer
from ..properties import couplings, export, magnetism
from ..properties.heisenberg import fit_heisenberg
from ..properties.report import summary
from ..properties.vibrations import moving_atoms, vibrations
from ..states.checkpoint import CheckpointError, CheckpointWriter, load_checkpoint, record_fixed
from ..support.arrays import Array
from ..support.files import check_writable, replacing, write_text
from ..workflows import rates
from ..workflows.crossings import crossing
from ..workflows.fragments import promolecule
from ..workflows.geometry import Optimisation, optimise
from ..workflows.response import hubbard_parameters
from ..workflows.restraints import strained_directions
from ..workflows.scans import scan
from .job import Job
from .outcome import listening, not_among, only_finite
from .restarts import move_to_checkpoint
from .steps import RELAXING, StatePlan

# Of the outcome's keys. 2 adds those of cells and of smearing, and 3 those of chains and of relaxed cells.
VERSION = 3  # each job has the least that it needs
STATIONARY = 1e-3  # Eh/bohr; twice what an optimisation leaves
WRITERS = {"molden": export.write_molden, "spin_density": export.write_spin_cube, "weight": export.write_weight_cube}


@dataclass(eq=False)
class Execution:
    """One run of a job. If it raises, `outcome()` still gives what was finished."""

    job: Job
    restart: bool = False
    callback: Callable[[so.Iterate], object] | None = None

    def __post_init__(self) -> None:
        self._states: dict[str, CDFT] = {}
        self._extras: dict[str, dict[str, Any]] = {}
        self._findings: dict[str, Any] = {}
        self._earlier: list[dict[str, Any]] = []  # the outcomes of tasks whose states a later one has replaced
        self._notes = list(self.job.notes or ())
        self._warnings: list[str] = []
        self._figure: Callable[[Path], object] | None = None
        self._checkpoints: list[Path] = []  # those that this run has written
        self._finished = False

    def run(self) -> dict[str, Any]:
        with listening(self._warnings):
            states = self.job.unsolved()
            self._check_outputs()
            for state in states[1:]:  # an unreachable target in a later state should not wait for the earlier ones
                state.settings().problem(state.system(), reference=False)
            try:
                self._carry_out([state.set(callback=self.callback) for state in states])
            except Exception:
                with suppress(OSError, ValueError):  # the first fault is the one to report
                    self._write_files()
                raise
            finally:
                self._record_fixed()
            self._write_files()
        return self.outcome()

    def _record_fixed(self) -> None:
        for path in self._checkpoints if self.job.fixed else ():
            try:
                blocked = self._fixed_in(load_checkpoint(path).lattice)
                record_fixed(path, {atom: rows.tolist() for atom, rows in blocked.items()})
            except (OSError, CheckpointError) as error:
                self._notes.append(f"The fixed atoms could not be added to the checkpoint: {error}.")

    def _carry_out(self, states: list[CDFT]) -> None:
        tasks = self.job.tasks
        if tasks == ("scan",):
            self._scan(states[0])
            self._finished = True
            return
        for plan, state in zip(self.job.states, states, strict=True):
            self._solve(plan, state)
        if "optimise" in tasks[1:] and any(state.keep_state for state in states):  # moved to their checkpoints
            self._notes.append("The restart goes on with the optimisation, so the tasks before it were not run again.")
            tasks = tasks[tasks.index("optimise") :]
        for k, task in enumerate(tasks):
            if not self._has_converged():
                left = tasks[k:] if len(self.job.tasks) > 1 else ()
                self._notes += [f"What came before did not converge, so {' and '.join(left)} did not run."] * bool(left)
                return
            if k and task in (*RELAXING, "scan"):
                self._set_aside(tasks[:k])
            getattr(self, f"_{task}")(*self._states.values())
            if task in RELAXING:
                self._note_kept_targets()
        self._finished = self._has_converged()

    def _has_converged(self) -> bool:
        relaxed = [extra["optimisation"] for extra in self._extras.values() if "optimisation" in extra]
        return all(state.converged for state in self._states.values()) and all(steps["converged"] for steps in relaxed)

    def _set_aside(self, done: tuple[str, ...]) -> None:
        """What was found so far belongs to states that the next task replaces."""
        done = done[sum(len(earlier["task"]) for earlier in self._earlier) :]
        self._earlier.append({"task": list(done), "states": self._summaries(), **self._findings})
        self._extras = {}
        self._findings = {}

    def _summaries(self) -> list[dict[str, Any]]:
        solved = {name: state for name, state in self._states.items() if state.result is not None}
        return [
            {"name": name, **summary(state.solution), **self._extras.get(name, {})} for name, state in solved.items()
        ]

    def outcome(self) -> dict[str, Any]:
        """The first state's summary, which is all there is to most jobs, with every state under "states"."""
        parts = {"states": self._summaries(), **self._findings} | ({"earlier": self._earlier} if self._earlier else {})
        parts, undefined = only_finite(parts)
        states = parts["states"]
        if states:
            said = [note for part in (*states, *self._findings.values()) for note in part.get("notes", ())]
            states[0]["notes"] += [*self._notes, *not_among(self._warnings, said)]
            states[0]["notes"] += [f"Not finite, and so left out: {', '.join(undefined)}."] * bool(undefined)
        is_chain = len(self.job.tasks) > 1
        return {
            **(states[0] if states else {}),
            "version": self._version(),
            "task": list(self.job.tasks) if is_chain else self.job.task,
            "converged": self._finished and all(state["converged"] for state in states) and not undefined,
            **parts,
            **({"not_finite": undefined} if undefined else {}),
        }

    def _version(self) -> int:
        if len(self.job.tasks) > 1 or self._relaxes_cell:
            return VERSION
        return 2 if self.job.method.crystal or self.job.method.smearing else 1

    @property
    def _relaxes_cell(self) -> bool:
        return "cell" in self.job.options

    def _fixed_in(self, vectors: Array) -> dict[int, Array]:
        """The job's fixed directions, in a lattice that may have relaxed to these vectors in bohr."""
        crystal = self.job.method.crystal
        start = np.array(crystal.lattice) / nist.BOHR if crystal else vectors
        return strained_directions(self.job.fixed or {}, start, vectors)

    def _path(self, key: str, name: str) -> Path | None:
        """Where there are several states, each has a file of its own."""
        path = self.job.outputs.get(key)
        several = len(self.job.states) > 1 or (name and "scan" in self.job.tasks)
        return path.with_suffix(f".{name}{path.suffix}") if path and several and key != "plot" else path

    def _check_outputs(self) -> None:
        for key in self.job.outputs:
            for path in filter(None, (self._path(key, plan.name or "0") for plan in self.job.states)):
                check_writable(path)
        if self.job.outputs.get("plot"):
            new_figure(1, 1)
        if self.job.outputs.get("weight") and not all(plan.constraints or plan.promolecule for plan in self.job.states):
            raise ValueError("the weight function needs a constraint")
        if self.restart and not self.job.outputs.get("checkpoint"):
            raise CheckpointError("this job keeps no checkpoint to restart from")

    def _solve(self, plan: StatePlan, state: CDFT) -> None:
        self._states[plan.name], checkpoint = state, self._path("checkpoint", plan.name)
        if plan.promolecule:
            state.constraints += promolecule(state.mf, plan.promolecule, state.weights)
        # The first state's checkpoint must be there; a later state may not have been reached.
        if self.restart and checkpoint and (checkpoint.exists() or plan is self.job.states[0]):
            move_to_checkpoint(state, checkpoint, anywhere="optimise" in self.job.tasks, any_cell=self._relaxes_cell)
            state.set(chkfile=checkpoint).restart()
        else:
            state.set(chkfile=checkpoint).run()
        self._checkpoints += [checkpoint] if checkpoint else []
        if state.converged and (plan.hole or plan.electron) and not state.keep_state:
            self._states[plan.name] = chosen = state.choose(hole=plan.hole, electron=plan.electron)
            if checkpoint:
                CheckpointWriter(checkpoint, chosen.solution.problem).save(chosen.result)
        self._states[plan.name].chkfile = None

    def _energy(self, *states: CDFT) -> None:
        pass

    def _gradient(self, *states: CDFT) -> None:
        for name, state in self._states.items():
            self._gradient_of(name, state)

    def _gradient_of(self, name: str, state: CDFT) -> None:
        gradients = state.nuc_grad_method()
        extras = self._extras.setdefault(name, {})
        extras["gradient"] = gradients.kernel().tolist()
        if self.job.method.crystal:
            extras["stress"] = gradients.get_stress().tolist()

    def _frequencies(self, *states: CDFT) -> None:
        fixed = list(self.job.fixed or ())
        for name, state in self._states.items():
            self._gradient_of(name, state)
            atoms = moving_atoms(state.solution, fixed)
            if np.abs(np.array(self._extras[name]["gradient"])[atoms]).max(initial=0.0) > STATIONARY:
                advice = 'task = ["optimise", "frequencies"] without hold or anchor gives ones that mean something'
                state.solution.add_note(f"The gradient does not vanish here, as frequencies assume; {advice}.")
            hessian = state.Hessian().kernel(atoms if fixed else None)
            options: dict[str, Any] = self.job.options_of("frequencies") | {"fixed": fixed}
            self._extras[name] |= vibrations(state.solution, hessian, **options)
            self._extras[name] |= {"hessian_atoms": atoms} if fixed else {}

    def _crossing(self, a: CDFT, b: CDFT) -> None:
        found = crossing(a, b, trajectory=self.job.outputs.get("trajectory"), **self.job.options_of("crossing"))
        self._keep(next(iter(self._states)), found.optimisation)
        self._states = dict(zip(self._states, found.states, strict=True))
        self._findings["crossing"] = {"energy": found.energy, "seam_gradient": found.seam_gradient}
        if found.coupling:
            self._record_coupling(found.coupling)

    def _optimise(self, *states: CDFT) -> None:
        for name, state in self._states.items():
            path = self._path("trajectory", name)
            state.chkfile = self._path("checkpoint", name)  # it follows the optimisation, and no later task
            options = self.job.options_of("optimise")
            if self._relaxes_cell:  # a restart may begin in another lattice
                options["fixed"] = self._fixed_in(lattice(state.mol))
            found = optimise(state, trajectory=path, append=self.restart, **options)
            found.state.chkfile = None
            self._keep(name, found)
            if self._relaxes_cell:
                self._keep_cell(name, found)

    def _keep_cell(self, name: str, found: Optimisation) -> None:
        steps = {"lattices": np.array(found.lattices).tolist(), "enthalpies": found.enthalpies}
        self._extras[name]["optimisation"] |= steps | {"pressure": found.pressure}
        if found.state.converged:
            self._gradient_of(name, found.state)

    def _note_kept_targets(self) -> None:
        for plan in self.job.states:
            state = self._states[plan.name]
            has_transfer = any(isinstance(row, Transfer) and row.multiplier is None for row in plan.constraints)
            if plan.promolecule or has_transfer:
                state.solution.add_note(
                    f"The {'promolecule' if plan.promolecule else 'transfer'} targets are those of the starting "
                    "geometry, as they are in this job's later tasks. A new job at the final geometry finds other "
                    "targets, for which that is not quite a minimum."
                )

    def _keep(self, name: str, found: Optimisation) -> None:
        steps = {"energies": found.energies, "geometries": np.array(found.geometries).tolist()}
        self._extras[name] = {"optimisation": {"converged": found.converged, "message": found.message, **steps}}
        self._states[name] = found.state

    def _coupling(self, a: CDFT, b: CDFT) -> None:
        self._record_coupling(couplings.coupling(a, b, **self.job.options_of("coupling")))

    def _record_coupling(self, found: couplings.Coupling) -> None:
        self._findings["coupling"] = {
            name: getattr(found, name) for name in ("value", "strongest", "overlap", "method")
        }
        self._findings["coupling"]["members"] = found.members.tolist()
        missing = [note for solution in found.solutions for note in solution.neighbours.notes]
        self._findings["coupling"]["notes"] = [*found.notes, *missing]

    def _ci(self, *states: CDFT) -> None:
        found = couplings.configuration_interaction(states, **self.job.options_of("ci"))
        self._findings["ci"] = {
            "energies": found.energies.tolist(),
            "weights": found.weights.tolist(),
            "notes": found.notes,
        }

    def _exchange(self, high_spin: CDFT, broken_symmetry: CDFT) -> None:
        found = magnetism.exchange(high_spin, broken_symmetry)
        self._findings["exchange"] = {name: getattr(found, name) for name in ("value", "yamaguchi", "wavenumbers")}
        self._findings["exchange"] |= {} if found.per_bond is None else {"per_bond": found.per_bond}
        self._findings["exchange"]["notes"] = list(found.notes)

    def _hubbard(self, state: CDFT) -> None:
        found = hubbard_parameters(state, **self.job.options_of("hubbard"))
        entries = vars(found) | {name: getattr(found, name) for name in ("u", "j", "site_u", "site_j")}
        self._findings["hubbard"] = {name: np.asarray(value).tolist() for name, value in entries.items()}

    def _marcus(self, initial: CDFT, final: CDFT) -> None:
        try:
            path = self.job.outputs.get("trajectory")
            found = rates.marcus(initial, final, trajectory=path, **self.job.options_of("marcus"))
        except rates.MarcusError as error:
            for name, relaxed in zip(list(self._states), error.optimisations, strict=False):
                self._keep(name, relaxed)
            raise
        for name, relaxed in zip(list(self._states), found.optimisations, strict=True):
            self._keep(name, relaxed)
        self._record_coupling(found.coupling)
        energies = ("reorganisation_energy", "outer_reorganisation_energy", "driving_force", "barrier")
        self._findings["marcus"] = {name: getattr(found, name) for name in (*energies, "rate", "temperature")}
        self._findings["marcus"]["energies"] = found.energies.tolist()
        self._findings["marcus"]["notes"] = list(found.notes)
        self._figure = found.plot

    def _scan(self, state: CDFT) -> None:
        plan = self.job.scan
        assert plan is not None
        self._findings["scan"] = {"label": plan.label, "values": list(plan.values)}
        self._states = {}
        molecules = {k: self.job.method.molecule(atoms) for k, atoms in (plan.geometries or {}).items()}
        found = scan(
            state,
            plan.values,
            constraints=plan.constraints.__getitem__ if plan.constraints else None,
            geometry=molecules.__getitem__ if molecules else None,
            callback=lambda point: self._states.setdefault(str(len(self._states)), point),
        )
        self._figure = lambda path: found.plot(path, plan.label)
        if plan.shells and found.converged:
            fit = fit_heisenberg(found.states, shells=plan.shells)
            shells = [asdict(shell) for shell in fit.shells]
            self._findings["heisenberg"] = {"shells": shells, "residual": fit.residual}

    def _write_files(self) -> None:
        solved = {name: state for name, state in self._states.items() if state.result is not None}
        for name, state in solved.items():
            for key, write in WRITERS.items():
                if path := self._path(key, name):
                    write(state, path)
            if path := self._path("geometry", name):
                steps = self._extras.get(name, {}).get("optimisation", {})
                remark = "" if state.converged and steps.get("converged", True) else "converged=F"
                write_text(path, export.xyz_frame(state, self._fixed_in(lattice(state.mol)), remark))
        if (path := self.job.outputs.get("plot")) and self._figure:
            self._figure(path)
        elif path and solved:
            with replacing(path) as partial:
                so.plot_convergence({name: state.result for name, state in solved.items()}, partial)
