// Names and types for the arguments of PostgreSQL's main USDT probes.
// Source: src/backend/utils/probes.d in github.com/postgres/postgres. Old releases differ in the arguments of
// the lwlock probes and of sort__start.

provider postgresql {
	probe transaction__start(u32 transaction_id);
	probe transaction__commit(u32 transaction_id);
	probe transaction__abort(u32 transaction_id);
	probe query__start(char *query);
	probe query__done(char *query);
	probe query__parse__start(char *query);
	probe query__parse__done(char *query);
	probe query__rewrite__start(char *query);
	probe query__rewrite__done(char *query);
	probe statement__status(char *status);
	probe checkpoint__start(int flags);
	probe checkpoint__done(int buffers_written, int buffers, int wal_added, int wal_removed,
		int wal_recycled);
	probe lwlock__acquire(char *tranche, int mode);
	probe lwlock__wait__start(char *tranche, int mode);
	probe lwlock__wait__done(char *tranche, int mode);
	probe lwlock__condacquire(char *tranche, int mode);
	probe lwlock__release(char *tranche);
	probe lock__wait__start(u32 tag1, u32 tag2, u32 tag3, u32 tag4, u32 lock_type, int mode);
	probe lock__wait__done(u32 tag1, u32 tag2, u32 tag3, u32 tag4, u32 lock_type, int mode);
	probe sort__start(int sort_type, bool unique, int keys, int work_mem_kib, bool random_access,
		int parallel);
	probe sort__done(bool external, long space);
};
