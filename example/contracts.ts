export const STATUSES = ['Draft', 'Active', 'Ending'] as const;
export const TEAMS = ['Finance', 'Legal', 'Operations'] as const;

export interface Contract {
    readonly id: number;
    readonly title: string;
    readonly status: (typeof STATUSES)[number];
    readonly yearlyValue: number;
    readonly renews: string;
    readonly notes: string;

    /** The teams that are told before it renews. */
    readonly remind: readonly (typeof TEAMS)[number][];
    readonly version: number;
}

export type Changes = Partial<Pick<Contract, 'title' | 'status' | 'remind' | 'notes'>>;

const SAMPLES: Omit<Contract, 'id' | 'version' | 'remind'>[] = [
    {
        title: 'Office lease',
        status: 'Active',
        yearlyValue: 84_000,
        renews: '2028-03-01',
        notes: "Three months' notice. Rent follows the price index."
    },
    {
        title: 'Server hosting',
        status: 'Active',
        yearlyValue: 21_600,
        renews: '2027-09-15',
        notes: 'Two regions, with support around the clock.'
    },
    {
        title: 'Liability insurance',
        status: 'Ending',
        yearlyValue: 4_800,
        renews: '2027-01-31',
        notes: 'Get two more quotes before renewing.'
    },
    { title: 'Coffee supply', status: 'Draft', yearlyValue: 1_950, renews: '2027-06-01', notes: '' }
];

/** Stands in for a database: each process has its own copy, and forgets edits when it stops. */
export class Contracts {
    readonly #byId = new Map<number, Contract>(
        SAMPLES.map((sample, index) => {
            return [index + 1, { id: index + 1, ...sample, remind: ['Finance'], version: 1 }];
        })
    );

    all(): Contract[] {
        return [...this.#byId.values()];
    }

    edits(): number {
        return this.all().reduce((sum, { version }) => sum + version - 1, 0);
    }

    find(id: unknown): Contract | undefined {
        return this.#byId.get(Number(id));
    }

    save(contract: Contract, changes: Changes): Contract {
        const saved = { ...contract, ...changes, version: contract.version + 1 };
        this.#byId.set(saved.id, saved);
        return saved;
    }
}
