'use strict';

// Prints the tables of runs and of ratios.

const sum = (turns, field) => turns.reduce((total, turn) => total + turn[field], 0);
const fieldOf = (turns, field) => turns.map((turn) => turn[field]);

function median(numbers) {
    const sorted = numbers.toSorted((a, b) => a - b);
    const middle = (sorted.length - 1) / 2;
    return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function spread(numbers, digits) {
    const [middle, least, most] = [median(numbers), Math.min(...numbers), Math.max(...numbers)].map((number) =>
        number.toFixed(digits)
    );
    return `${middle.padStart(6)} (${least} to ${most})`;
}

function printTable(heads, rows) {
    if (rows.length === 0) {
        return;
    }

    const lines = [heads, ...rows];
    const widths = heads.map((_, column) => Math.max(...lines.map((cells) => cells[column].length)));

    console.log();
    for (const cells of lines) {
        console.log(
            cells
                .map((cell, column) => cell.padEnd(widths[column]))
                .join('   ')
                .trimEnd()
        );
    }
}

/** How many responses did not have the run's outcome, by their Cache-Status. */
function surprisesOf({ outcome, turns }) {
    return outcome ? sum(turns, 'responses') - sum(turns, 'expected') : 0;
}

/** One response may take longer than a turn, but a run with none at all has measured nothing. */
const isUnanswered = ({ turns }) => sum(turns, 'responses') === 0;

function noteOn(run) {
    if (isUnanswered(run)) {
        return 'NO RESPONSE';
    }

    if (surprisesOf(run) > 0) {
        return `NOT ${run.outcome}: ${surprisesOf(run)} of ${sum(run.turns, 'responses')}`;
    }

    return run.outcome ? `all ${run.outcome}` : '';
}

function runRow(run) {
    const { name, turns } = run;
    const p99 = median(fieldOf(turns, 'p99')).toFixed(1);
    return [name, spread(fieldOf(turns, 'cost'), 0), spread(fieldOf(turns, 'rate'), 0), p99.padStart(6), noteOn(run)];
}

/** One ratio of processor time for each round. */
function ratiosOf(run, base) {
    return run.turns.map(({ cost }, round) => cost / base.turns[round].cost);
}

function verdictOf(run, base, target) {
    if (isUnanswered(run) || isUnanswered(base)) {
        return 'NO RESPONSE';
    }

    if (surprisesOf(run) + surprisesOf(base) > 0) {
        return 'WRONG OUTCOME';
    }

    if (!target) {
        return '';
    }

    return target.isMet(median(ratiosOf(run, base))) ? 'met' : 'short';
}

function ratioRow(run, base, target, twins) {
    const twin = twins.get(run.name);
    const twinBase = twins.get(base.name) ?? base;

    return [
        `${run.name} / ${base.name}`,
        spread(ratiosOf(run, base), 2),
        target?.text ?? '',
        verdictOf(run, base, target),
        twin ? spread(ratiosOf(twin, twinBase), 2) : ''
    ];
}

/** A ratio is left out unless both of its runs were measured. A run with `twinOf` was made on the other checkout. */
function printReport(runs, ratios) {
    const byName = new Map(runs.map((run) => [run.name, run]));
    const twins = new Map(runs.filter((run) => run.twinOf).map((twin) => [twin.twinOf, twin]));
    const measured = ratios.filter(([run, base]) => byName.has(run) && byName.has(base));

    printTable(
        ['Run', 'Processor µs a request', 'Requests a second', '99th percentile, ms', 'Cache-Status'],
        runs.map(runRow)
    );
    printTable(
        ['Processor time within a round', 'Ratio', 'Target', 'Verdict', twins.size > 0 ? 'The other checkout' : ''],
        measured.map(([run, base, target]) => ratioRow(byName.get(run), byName.get(base), target, twins))
    );
    printTable(
        ['This checkout / the other', 'Ratio'],
        [...twins].map(([name, twin]) => [name, spread(ratiosOf(byName.get(name), twin), 2)])
    );
}

module.exports = { printReport, printTable };
