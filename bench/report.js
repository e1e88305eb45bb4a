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

/** How many responses of a stored run were not hits, by their Cache-Status. */
function missesOf({ isStored, turns }) {
    return isStored ? sum(turns, 'responses') - sum(turns, 'hits') : 0;
}

function storeNote(run) {
    if (missesOf(run) > 0) {
        return `NOT HITS: ${missesOf(run)} of ${sum(run.turns, 'responses')}`;
    }

    return run.isStored ? 'all hits' : '';
}

function runRow(run) {
    const { name, turns } = run;
    const p99 = median(fieldOf(turns, 'p99')).toFixed(1);
    return [
        name,
        spread(fieldOf(turns, 'cost'), 0),
        spread(fieldOf(turns, 'rate'), 0),
        p99.padStart(6),
        storeNote(run)
    ];
}

function verdictOf(ours, base, ratio, target) {
    if (missesOf(ours) + missesOf(base) > 0) {
        return 'NOT HITS';
    }

    if (!target) {
        return '';
    }

    return target.isMet(ratio) ? 'met' : 'short';
}

function ratioRow(ours, base, target) {
    const ratios = ours.turns.map(({ cost }, round) => cost / base.turns[round].cost);
    return [
        `${ours.name} / ${base.name}`,
        spread(ratios, 2),
        target?.text ?? '',
        verdictOf(ours, base, median(ratios), target)
    ];
}

/** A ratio is left out unless both of its runs were measured. */
exports.printReport = (runs, ratios) => {
    const byName = new Map(runs.map((run) => [run.name, run]));
    const measured = ratios.filter(([ours, base]) => byName.has(ours) && byName.has(base));
    const ratioRows = measured.map(([ours, base, target]) => ratioRow(byName.get(ours), byName.get(base), target));

    printTable(
        ['Run', 'Processor µs a request', 'Requests a second', '99th percentile, ms', 'Store'],
        runs.map(runRow)
    );
    printTable(['Processor time within a round', 'Ratio', 'Target', 'Verdict'], ratioRows);
};
