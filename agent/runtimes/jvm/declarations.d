// Names and types for the arguments of HotSpot's USDT probes. HotSpot does not promise that a string ends
// with a zero byte, so each string is followed by its length. The name NAME_length makes that end the string.
// Source: the provider file hotspot.d in OpenJDK.

provider hotspot {
	probe gc__begin(bool full);
	probe mem__pool__gc__begin(char *manager, size_t manager_length, char *pool, size_t pool_length,
		u64 initial, u64 used, u64 committed, u64 max);
	probe mem__pool__gc__end(char *manager, size_t manager_length, char *pool, size_t pool_length,
		u64 initial, u64 used, u64 committed, u64 max);
	probe vmops__request(char *operation, size_t operation_length, int mode);
	probe vmops__begin(char *operation, size_t operation_length, int mode);
	probe vmops__end(char *operation, size_t operation_length, int mode);
	probe class__loaded(char *class, size_t class_length, void *loader, bool shared);
	probe class__unloaded(char *class, size_t class_length, void *loader, bool shared);
	probe class__initialization__required(char *class, size_t class_length, void *loader, int thread_type);
	probe class__initialization__recursive(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__concurrent(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__erroneous(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__super__failed(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__clinit(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__error(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe class__initialization__end(char *class, size_t class_length, void *loader, int thread_type,
		bool waited);
	probe thread__start(char *name, size_t name_length, long thread_id, long native_id, bool daemon);
	probe thread__stop(char *name, size_t name_length, long thread_id, long native_id, bool daemon);
	probe thread__sleep__begin(long milliseconds);
	probe thread__sleep__end(int interrupted);
	probe thread__park__begin(void *parker, bool absolute, long time);
	probe thread__park__end(void *parker);
	probe thread__unpark(void *parker);
	probe method__compile__begin(char *compiler, size_t compiler_length, char *class, size_t class_length,
		char *method, size_t method_length, char *signature, size_t signature_length);
	probe method__compile__end(char *compiler, size_t compiler_length, char *class, size_t class_length,
		char *method, size_t method_length, char *signature, size_t signature_length, bool success);
	probe compiled__method__load(char *class, size_t class_length, char *method, size_t method_length,
		char *signature, size_t signature_length, void *code, size_t code_size);
	probe compiled__method__unload(char *class, size_t class_length, char *method, size_t method_length,
		char *signature, size_t signature_length);
	probe method__entry(long thread_id, char *class, size_t class_length, char *method,
		size_t method_length, char *signature, size_t signature_length);
	probe method__return(long thread_id, char *class, size_t class_length, char *method,
		size_t method_length, char *signature, size_t signature_length);
	probe object__alloc(long thread_id, char *class, size_t class_length, size_t size);
	probe monitor__contended__enter(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__contended__entered(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__contended__exit(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__waited(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__notify(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__notifyAll(long thread_id, void *monitor, char *class, size_t class_length);
	probe monitor__wait(long thread_id, void *monitor, char *class, size_t class_length, long timeout_ms);
};
